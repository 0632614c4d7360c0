"""What the adjustment makes of errors that many keyframes share."""

import numpy as np
from driving import drive, scene
from scipy.spatial.distance import pdist

from echo_localizer.mapping import adjustment


def bent_by(mapper, turn):
    """Metres by which the way's shape changes, if all sound of its second half comes turned, as past an edge."""
    mapper = mapper.checkpoint()
    for _ in range(3):
        mapper.adjust()
    before = pdist([frame.state.pose.position for frame in mapper.frames])
    for frame in mapper.frames[len(mapper.frames) // 2 :]:
        frame.sightings = frame.sightings.copy()
        frame.sightings[:, 2:] += turn * mapper.model.rig.microphones @ frame.state.pose.rotation[0]
    for _ in range(3):
        mapper.adjust()
    return np.abs(pdist([frame.state.pose.position for frame in mapper.frames]) - before).max()


def test_directions_that_err_alike_yield_to_the_ranges(monkeypatch):
    mapper = drive(scene("living_room", 45)).localizer._estimator.reference.submap.mapper
    bend = bent_by(mapper, 0.01)
    monkeypatch.setattr(adjustment, "DIRECTION_REPEATS", ((0, 1), (1, 1)))
    assert bend < 0.003 < bent_by(mapper, 0.01)
