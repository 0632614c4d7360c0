"""Finding the sound card that a user means, through PortAudio."""

import re
from typing import Any, NamedTuple

from echo_localizer.errors import InputError
from echo_localizer.values import shown

_CARD_NUMBER = re.compile(r"\s*\(hw:\d+,\d+\)$")
_SERVERS_INPUTS = 32  # a sound server, or ALSA's `plug`, offers this many or more, whatever the card has
# Reached in these ways, a server may show a card under its own name and with its own number of inputs.
_SERVER_HOST = re.compile("JACK|PulseAudio|PipeWire")
_SERVER_PLUGINS = ("jack", "pipewire", "pulse")


class Card(NamedTuple):
    number: int
    name: str
    inputs: int
    outputs: int
    host: str = "ALSA"  # PortAudio's name for the way to it

    @property
    def converts(self) -> bool:
        """Whether it would mix and resample."""
        if _SERVER_HOST.match(self.host) or self.name in _SERVER_PLUGINS:
            return True
        return self.inputs >= _SERVERS_INPUTS and not _CARD_NUMBER.search(self.name)


def portaudio() -> Any:
    """The module sounddevice."""
    try:
        import sounddevice
    except ImportError as error:
        raise InputError("sounddevice cannot be imported: install it, as docs/install.md says") from error
    except OSError as error:
        raise InputError(f"{error}: install it (libportaudio2 on Debian and Ubuntu)") from error
    return sounddevice


def find_card(device: str, inputs: int) -> Card:
    """`device` is a number, a part of a name, or empty for the only card that has that many inputs."""
    cards = _cards()
    if device.isdecimal():
        meant = [card for card in cards if card.number == int(device)]
    elif device:
        meant = [card for card in cards if card.name.lower() == device.lower()]
        meant = meant or [card for card in cards if device.lower() in card.name.lower()]
    else:
        meant = cards
    fit = [card for card in meant if _serves(card, inputs)]
    if len(fit) == 1:
        return fit[0]
    if fit:
        cause = "fits several cards"
    elif not meant or not device:
        cause = f"fits no free card with {inputs} inputs"
    elif meant[0].converts:
        cause = "mixes and resamples, as a sound server does"
    else:
        cause = f"has {meant[0].inputs} input(s), but the parameters need {inputs}"
    listed = [f"{card.number}: {card.name} with {card.inputs} inputs" for card in cards if _serves(card, inputs)]
    cure = f"choose from {'; '.join(listed)}" if listed else f"plug in a card with {inputs} inputs"
    raise InputError(f"device {shown(device)} {cause}: {cure}. A card that another program holds is not listed")


def find_again(card: Card) -> Card | None:
    """A card that was unplugged may come back under another number. No stream may be open."""
    # PortAudio lists the cards only as it starts, and sounddevice has no public way to start it anew.
    portaudio()._terminate()
    portaudio()._initialize()
    alike = [other for other in _cards() if (_model(other), other.inputs) == (_model(card), card.inputs)]
    same = [other for other in alike if other.name == card.name] or alike
    return same[0] if len(same) == 1 else None


def _serves(card: Card, inputs: int) -> bool:
    return card.inputs >= inputs and not card.converts


def _model(card: Card) -> str:
    return _CARD_NUMBER.sub("", card.name)


def _cards() -> list[Card]:
    hosts = [host["name"] for host in portaudio().query_hostapis()]
    cards = (
        Card(number, each["name"], each["max_input_channels"], each["max_output_channels"], hosts[each["hostapi"]])
        for number, each in enumerate(portaudio().query_devices())
    )
    return [card for card in cards if card.inputs]
