"""The localizer's error against that of a fit which is given the true map and the true associations."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks import machine
from benchmarks.figures import Figure, mm
from benchmarks.options import Options
from benchmarks.runs import OFFICE, follow, office_images
from echo_localizer.arrays import Array
from echo_localizer.echoes.echogram import Echogram
from echo_localizer.echoes.matched_filter import MatchedFilter
from echo_localizer.echoes.rig import Rig
from echo_localizer.echoes.separation import listen_apart
from echo_localizer.geometry.pose import Pose
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.scoring import align, errors
from echo_localizer.slam.model import RangeModel
from echo_localizer.slam.pose_fit import Prior, State, fit_pose

_HIGHEST_ORDER = 4  # all that the simulator renders
_FAINTEST = 2.5  # power over the floor
_RIG_ERROR = 0.00005  # the simulated rig is exact
_ROUNDS = 3  # listening again from the fitted pose lets the fit forget that it began at the true one


def measure(options: Options) -> Iterator[Figure]:
    seeds, bursts = (1, 15) if options.quick else (4, 100)
    scenes = [replace(OFFICE, seed=seed, bursts=bursts) for seed in range(1, seeds + 1)]
    ours, best = np.median(np.hstack(machine.in_parallel(_both_errors, scenes, options.jobs)), axis=1)
    yield Figure(
        "median error, against a fit given the true map and associations",
        f"{ours / best:.2f} times: {mm(ours)} against {mm(best)}",
        "1.5 times",
        ours <= 1.5 * best,
    )


def _both_errors(scene: Scene) -> Array:
    """The localizer's and the informed fit's, at each burst that the localizer fixed."""
    bursts = list(Simulation(scene).bursts())
    run = follow(scene, bursts)
    model = RangeModel(Rig(np.array(scene.microphones)), scene.speed_of_sound)
    model.rig_error = _RIG_ERROR
    matched, to_array = MatchedFilter(scene.signal(), scene.sample_rate), Pose(np.eye(3), model.rig.centre)
    echograms = [matched.apply(burst, scene.speed_of_sound) for burst, _ in bursts]
    images = office_images(_HIGHEST_ORDER)[0]

    def fit_all(delay: float | None) -> list[State]:
        pairs = zip(echograms, run.truth, strict=True)
        return [_fit(model, echogram, images, truth @ to_array, delay) for echogram, truth in pairs]

    # The loudspeaker delays its sound by a little, which belongs to the true map but which the scene does not state.
    delay = float(np.median([state.clock for state in fit_all(None)]))
    found = [state.pose @ to_array.inverse() for state in fit_all(delay)]
    return np.array([run.score().distances, errors(found, run.truth, align(found, run.truth))[0][run.fixed]])


def _fit(model: RangeModel, echogram: Echogram, images: Array, start: Pose, delay: float | None) -> State:
    model.pulse = echogram.pulse
    state, prior = State(start, delay or 0.0), Prior(delay is not None, 0.0, 1e-14, np.zeros(6), np.zeros(6))
    images = images[np.linalg.norm(images - start.position, axis=1) < echogram.end - 1]
    for _ in range(_ROUNDS):
        expected = model.rig.ranges(state.pose.inverse().apply(images)) + state.clock
        heard = listen_apart(echogram, expected, np.ones(len(images), bool))[0]
        clear = heard.snr > _FAINTEST
        state = fit_pose(
            model, state, prior, heard[clear], images[clear], np.zeros((clear.sum(), 3, 3)), rounds=3
        ).state
    return state
