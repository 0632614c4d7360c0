"""Are the channels microphones, or would others of the card's inputs serve better?"""

from echo_localizer.cli.check.excerpt import Excerpt
from echo_localizer.cli.check.verdict import Verdict
from echo_localizer.diagnosis.mixes import listed
from echo_localizer.diagnosis.spare_inputs import other_inputs
from echo_localizer.files.recording import Recording

_EXCERPT_S, _SHORTEST_EXCERPT_S = 2.5, 0.3


def judge_spare_inputs(verdict: Verdict, recording: Recording, excerpt: Excerpt) -> bool:
    """Returns whether no other choice of channels would be better."""
    config = recording.config
    inputs = recording.inputs(min(excerpt.first_heard_s, recording.duration - _EXCERPT_S), _EXCERPT_S)
    if inputs is None or inputs.shape[1] < _SHORTEST_EXCERPT_S * config.sample_rate:
        return True
    used = list(config.microphone_channels)
    unused = [row for row in range(len(inputs)) if row not in (*used, config.loopback_channel)]
    if not unused:
        return True
    # Of two copies the earlier is kept, so those in use go first.
    rows = used + unused
    others = {rows[place]: what for place, what in other_inputs(inputs[rows], config, recording.signal).items()}
    microphones = sorted(row for row in rows if row not in others)
    spares = (f"channel {row} {others.get(row, 'hears the burst as a microphone does')}" for row in unused)
    verdict.measured("Unused inputs", "; ".join(spares))
    wrong = [row for row in used if row in others]
    if not wrong or len(microphones) < len(used):
        return True
    # A driver that shifts the channels keeps their order round the inputs, which a regular array could not tell.
    shifts = ([(row + by) % len(inputs) for row in used] for by in range(len(inputs)))
    cure = f"set channels: {next((each for each in shifts if sorted(each) == microphones), microphones[: len(used)])}"
    if len(microphones) > len(used):
        cure = f"choose among channels {listed(microphones)}; for example, {cure}"
    verdict.faults.append(f"{'; '.join(f'channel {row} {others[row]}' for row in wrong)}: {cure}")
    return False
