"""An ordinary day, drawn from a scene's seed: how the robot is set up, and what befalls it."""

from dataclasses import replace
from itertools import cycle

import numpy as np

from echo_localizer.sim import events
from echo_localizer.sim.scene import Scene

_STREAM = 200  # apart from those of the simulation and of the random rooms, which have the same seed
_FIRST_S, _CALM_S = (3.0, 10.0), (4.0, 9.0)  # before the first event, and between two
_LAST_CALM_S = 2.0
_MOST_DRIFT, _MOST_LEAN = 0.02, np.radians(3.0)
_OF_THE_WHEELS = events.OdometryReset, events.OdometrySlip, events.OdometryFreeze


def ordinary_day(scene: Scene) -> Scene:
    """The scene with a set-up, and about six events a minute. A longer day begins as the shorter one does."""
    rng = np.random.default_rng([scene.seed, _STREAM, scene.day])
    # These take turns, so that any few seeds hold each choice, and any thirty each combination.
    triggers, odometry, two_d_mode = scene.seed % 3 == 0, scene.seed % 2 == 0, scene.seed % 5 < 2
    drift, lean = rng.uniform(-_MOST_DRIFT, _MOST_DRIFT), _MOST_LEAN * rng.random() * np.exp(2j * np.pi * rng.random())
    return replace(
        scene,
        events=_drawn(scene, odometry, rng),
        triggers=triggers,
        odometry=odometry,
        odometry_drift=drift,
        two_d_mode=two_d_mode,
        array_lean=(float(lean.real), float(lean.imag)) if two_d_mode else (0.0, 0.0),
    )


def _drawn(scene: Scene, has_odometry: bool, rng: np.random.Generator) -> tuple[events.Event, ...]:
    """The kinds take turns in a drawn order, so that a few days hold them all."""
    drawn: list[events.Event] = []
    burst = _bursts(scene, rng.uniform(*_FIRST_S))
    for kind in cycle(rng.permutation(len(_one_of_each(scene, burst, rng)))):
        event = _one_of_each(scene, burst, rng)[kind]
        if event.end + _bursts(scene, _LAST_CALM_S) > scene.bursts:
            break
        if has_odometry or not isinstance(event, _OF_THE_WHEELS):
            drawn.append(event)
            burst = event.end + _bursts(scene, rng.uniform(*_CALM_S))
    return tuple(drawn)


def _one_of_each(scene: Scene, burst: int, rng: np.random.Generator) -> list[events.Event]:
    def size(least: float, most: float) -> float:
        """Each order of magnitude is as likely. Three digits keep a day readable."""
        return float(f"{least * (most / least) ** rng.random():.3g}")

    def lasting(least_s: float, most_s: float) -> int:
        return _bursts(scene, size(least_s, most_s))

    return [
        events.Seam(burst, size(0.0002, 0.2)),
        events.LostSamples(burst, size(0.0002, min(0.04, 0.4 * scene.period)), round(rng.random(), 2)),
        events.PaceChange(burst, size(20, 400) * int(rng.choice([-1, 1]))),
        events.SpeakerOff(burst, lasting(1, 8), round(rng.uniform(0, scene.period), 4)),
        events.VolumeChange(burst, -size(1, 6)),
        events.CoveredMicrophone(burst, lasting(0.5, 3), int(rng.integers(4))),  # any rig has four
        events.Din(burst, lasting(0.4, 4), size(6, 22)),
        events.Kidnap(burst),
        events.OdometryReset(burst),
        events.OdometrySlip(burst, lasting(0.5, 3), size(0.1, 0.5)),
        events.OdometryFreeze(burst, lasting(0.5, 3)),
        events.Lifted(burst, lasting(3, 7), size(0.2, 0.7), size(0.1, 0.35)),
        events.Away(burst, lasting(6, 14)),
    ]


def _bursts(scene: Scene, seconds: float) -> int:
    return max(round(seconds / scene.period), 1)
