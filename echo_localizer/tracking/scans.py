"""Where too few echoes are loud enough to sort, the mapped sources are listened for together, along one unknown."""

from dataclasses import replace
from statistics import median

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.echoes.echogram import Echogram, power_of
from echo_localizer.echoes.rig import Rig
from echo_localizer.echoes.sorting import Sound
from echo_localizer.evidence.likelihood import Landmarks, expect
from echo_localizer.evidence.ranges import Expected, RangeModel
from echo_localizer.evidence.state import CLOCK, POSE, SIZE, VELOCITY, State
from echo_localizer.tracking.fit import Fit
from echo_localizer.tracking.ground_plane import GroundPlane

_DETECTIONS, _CENTRES, _LISTENED, _MOST_CIRCLES, _MOST = 3, 4, 12, 2, 3  # budgets
_ELEVATION = 0.1  # radians by which a detection may miss its source's height
_WIDEST_TURN, _MOST_STEPS = 0.6, 20  # radians
_NEARLY, _AS_WELL = 0.6, 0.8  # shares of the merit at which another lobe, and another place, is worth a fit
_FARTHEST, _SLIDING_S = 0.25, 0.2  # metres of a lift or a slide that may have gone unnoticed, and its time
_APART = 0.2  # radians between different poses
_FINEST = 0.004  # radians between the poses on a circle
_ALIKE = 8  # of those in a row, to which the mounts add the same


def search_orbits(sound: Sound, landmarks: Landmarks, floor: GroundPlane) -> list[State]:
    """The emission must be at range 0.

    For a lost robot that is still on its floor, one detection of a known source leaves a circle about that source.
    """
    loudest, rig, echogram = landmarks.loudest(_LISTENED), sound.rig, sound.echogram
    sources, points = floor.plane.inverse().apply(loudest.positions), sound.detections.points[:_DETECTIONS] @ floor.lean
    distances = np.linalg.norm(points, axis=1, keepdims=True)
    misses = np.abs(points[:, 2:] - sources[:_CENTRES, 2]) / distances
    circles = np.argwhere((misses < _ELEVATION) & (distances > np.abs(sources[:_CENTRES, 2])))
    states: list[tuple[float, State]] = []
    for detection, centre in circles[:_MOST_CIRCLES]:
        radius = np.sqrt(distances[detection, 0] ** 2 - sources[centre, 2] ** 2)
        yaws = np.arange(0, 2 * np.pi, np.clip(1.5 * echogram.pulse.width / radius, _FINEST, _APART / 10))
        bearings = yaws + np.arctan2(points[detection, 1], points[detection, 0])
        places = (sources[centre, 0] + 1j * sources[centre, 1]) - radius * np.exp(1j * bearings)
        flat = (sources[:, 0] + 1j * sources[:, 1] - places[:, None]) * np.exp(-1j * yaws[:, None])
        local = np.stack([flat.real, flat.imag, np.broadcast_to(sources[:, 2], flat.shape)], -1)
        merit = _merit(echogram, rig, _ranges_along(rig, local @ floor.lean.T) + loudest.detours[:, None], loudest)
        for _ in range(_MOST):
            best = int(merit.argmax())
            states.append((merit[best], State(floor.pose_at(places[best], yaws[best]))))
            merit = merit * (np.cos(yaws - yaws[best]) < np.cos(_APART))
    return [state for _, state in sorted(states, key=lambda each: -each[0])[:_MOST]]


def scan_clock(model: RangeModel, echogram: Echogram, state: State, landmarks: Landmarks, reach: float) -> State:
    """The state with the clock, within `reach` of its own, at which the sources are heard best."""
    loudest, shifts = landmarks.loudest(_LISTENED), np.arange(-reach, reach, model.pulse.width)
    ranges = expect(model, state, loudest.positions, loudest.detours).ranges + shifts[:, None, None]
    return replace(state, clock=state.clock + shifts[_merit(echogram, model.rig, ranges, loudest).argmax()])


def other_height(model: RangeModel, echogram: Echogram, fit: Fit, up: Array) -> State | None:
    """A state on its way up or down, at which the sources are heard about as well.

    To the sources overhead, a lift is much like a shift and an earlier emission. So the scan keeps those in place.
    """
    landmarks, state = fit.landmarks, fit.state
    expected, rising = expect(model, state, landmarks.positions, landmarks.detours), np.zeros(SIZE)
    rising[:3] = up @ state.pose.rotation
    rising[VELOCITY] = rising[POSE] / _SLIDING_S
    is_overhead = (landmarks.positions - state.pose.position) @ up > 0
    by_state, free = expected.jacobian[:, 0] * (fit.presence * is_overhead)[:, None], [0, 1, CLOCK]
    by_free = by_state[:, free]
    rising[free] -= np.linalg.solve(by_free.T @ by_free + np.eye(3) / 10, by_free.T @ by_state @ rising)
    return _rival_along(echogram, model.rig, fit, expected, rising, least=1)


def other_distance(model: RangeModel, echogram: Echogram, fit: Fit) -> State | None:
    """A state nearer to the loud sources or farther off, at which the sources are heard about as well.

    Those mostly lie to one side, where a step away is much like an earlier emission. A fit that has slid so has
    dropped the faint ones on the other side, and the scan listens for them again.
    """
    landmarks = fit.landmarks
    expected, weights = expect(model, fit.state, landmarks.positions, landmarks.detours), fit.presence * fit.heard.snr
    level = np.zeros((SIZE, 2))
    level[:2], level[VELOCITY][:2] = np.eye(2), np.eye(2) / _SLIDING_S
    slopes = expected.jacobian[:, 0] @ level
    weighted = slopes.T * weights / (weights.sum() + 1e-9)
    sliding = level @ np.linalg.solve(weighted @ slopes + np.eye(2) / 100, -weighted.sum(1))
    sliding[CLOCK] = 1
    return _rival_along(echogram, model.rig, fit, expected, sliding / max(np.hypot(*sliding[:2]), 1), least=0.5)


def _rival_along(echogram: Echogram, rig: Rig, fit: Fit, expected: Expected, step: Array, least: float) -> State | None:
    """At the best other peak along a step of about a metre, which must be `least` pulse widths off."""
    slopes, reach = expected.jacobian @ step, int(2 * _FARTHEST / echogram.pulse.width)
    widths = np.arange(-reach, reach + 1) / 2
    slides = widths * echogram.pulse.width
    ranges = expected.ranges + slides[:, None, None] * (slopes[:, :1] + slopes[:, 1:] @ rig.gradient.T)
    merit = _merit(echogram, rig, ranges, fit.landmarks)
    is_peak = np.abs(widths) >= least
    is_peak[1:] &= merit[1:] > merit[:-1]
    is_peak[:-1] &= merit[:-1] > merit[1:]
    best, usual = (merit * is_peak).argmax(), median(merit.tolist())
    is_rival = is_peak[best] and merit[best] - usual > _AS_WELL * (merit.max() - usual)
    return fit.state.stepped(slides[best] * step) if is_rival else None


def other_lobes(model: RangeModel, echogram: Echogram, state: State, landmarks: Landmarks) -> list[State]:
    """Other states at which the sources are heard about as well: turned on the spot, or about the loudest source.

    A few microphones many wavelengths apart hear a faint echo nearly as well a cycle off. And the loudest sources
    often stand one above the other, which leaves a turn about them to the faint ones. Where all come from one side,
    the yaw may rest on one microphone. If that is in a shadow the peak is a ridge, so its flank is a rival too.
    """
    loudest, rig = landmarks.loudest(_LISTENED), model.rig
    points, expected = (
        state.pose.inverse().apply(loudest.positions),
        expect(model, state, loudest.positions, loudest.detours).ranges,
    )
    places, states = points[:, 0] + 1j * points[:, 1], []
    for pivot in (0j, places[0]):
        step = min(0.7 * rig.count**0.5 / (model.pulse.carrier * rig.lever), model.pulse.width / (abs(pivot) + 1e-9))
        middle = min(int(_WIDEST_TURN / step) + 1, _MOST_STEPS)
        turns = step * np.arange(-middle, middle + 1)
        flat = pivot + (places - pivot) * np.exp(-1j * turns[:, None])
        straight = rig.straight_ranges(np.stack([flat.real, flat.imag, np.broadcast_to(points[:, 2], flat.shape)], -1))
        merit = _merit(echogram, rig, straight - straight[middle] + expected, loudest)
        peaks = np.where((merit[1:-1] > merit[:-2]) & (merit[1:-1] > merit[2:]), merit[1:-1], 0)
        peaks[middle - 2 : middle + 1] = 0
        rivals = [int(peaks.argmax()) + 1] if peaks.any() else []
        if not pivot and middle > 2:
            rivals.append(max(middle - 2, middle + 2, key=lambda index: merit[index]))
        usual = median(merit.tolist())
        for rival in dict.fromkeys(rivals):
            if merit[rival] - usual > _NEARLY * (merit[middle - 1 : middle + 2].max() - usual):
                shift = pivot * (1 - np.exp(1j * turns[rival]))
                moved = state.pose.stepped(np.array([shift.real, shift.imag, 0, 0, 0, turns[rival]]))
                states.append(replace(state, pose=moved))
    return states


def _ranges_along(rig: Rig, points: Array) -> Array:
    """For points that move little from each row to the next."""
    ranges, few = rig.straight_ranges(points), points[::_ALIKE]
    mounts = rig.ranges(few.reshape(-1, 3)).reshape(*few.shape[:2], -1) - ranges[::_ALIKE]
    return ranges + np.repeat(mounts, _ALIKE, 0)[: len(ranges)]


def _merit(echogram: Echogram, rig: Rig, ranges: Array, landmarks: Landmarks) -> Array:
    """For each trial (the first axis), how well the sources are heard. One loud echo must not outweigh the rest."""
    snr = rig.count * power_of(echogram.values(ranges) @ rig.mean) / echogram.floor_at(ranges[..., 0])
    return np.log1p(snr / 3) @ landmarks.chances
