"""Do the loudspeaker spots that `echo-localizer place` rates well give more fixes? Simulated, with kidnaps.

python benchmarks/placement.py [--seeds N]
"""

import argparse

import numpy as np

from echo_localizer.geometry.placement import propose, rate, resolution
from echo_localizer.geometry.room import Room
from echo_localizer.localizer import Localizer
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.scoring import score

BURSTS, WARM_UP, KIDNAPS = 60, 5, (20, 30, 40, 50)
SYMMETRIC_SPOTS = {
    (4.0, 4.0, 4.0): {
        "centre": (2.0, 2.0, 2.0),
        "upright axis": (2.0, 2.0, 1.3),
        "space diagonal": (1.3, 1.3, 1.3),
        "diagonal plane": (0.9, 0.9, 1.5),
    },
    (6.1, 4.5, 2.7): {
        "centre": (3.05, 2.25, 1.35),
        "upright axis": (3.05, 2.25, 1.8),
        "long axis": (0.8, 2.25, 1.35),
        "middle plane": (3.05, 3.8, 1.7),
    },
}


def measure(room, spot, seeds):
    """The share of bursts with a right pose, and the number of wrong poses."""
    scores = []
    for seed in range(1, seeds + 1):
        scene = Scene(seed=seed, bursts=BURSTS, room=room, speaker=spot, kidnaps=KIDNAPS)
        localizer = Localizer(scene.config(), scene.signal())
        results = ((localizer.process(burst), truth.pose) for burst, truth in Simulation(scene).bursts())
        scores.append(score(results, WARM_UP))
    return np.mean([each.fix_share for each in scores]), sum(each.wrong for each in scores)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3, help="paths driven for each spot")
    seeds, rig = parser.parse_args().seeds, Scene()
    print("| room (m) | spot | at | from any symmetry | rated | fixes | wrong poses |\n|---|---|---|---|---|---|---|")
    for size, symmetric in SYMMETRIC_SPOTS.items():
        room = Room.box(*size)
        finest = resolution(np.array(rig.microphones), rig.sweep[1] - rig.sweep[0], rig.speed_of_sound, room)
        proposed = {f"proposal {number}": tuple(each.speaker) for number, each in enumerate(propose(room), 1)}
        for name, spot in {**proposed, **symmetric}.items():
            margin = rate(room, np.array(spot)).margin
            fixes, wrong = measure(room, spot, seeds)
            cells = [" x ".join(f"{x:g}" for x in size), name, " ".join(f"{x:g}" for x in spot), f"{margin:.2f} m"]
            cells += ["good" if margin > finest else "ambiguous", f"{fixes:.0%}", str(wrong)]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
