"""Each of the simulator's named furnished scenes."""

from collections.abc import Iterator

from benchmarks.figures import Table
from benchmarks.options import Options
from benchmarks.outcomes import table_of
from echo_localizer.sim.furnished_scenes import FURNISHED_SCENES


def measure(options: Options) -> Iterator[Table]:
    yield table_of("scene", {f"`{name}`": scene for name, scene in FURNISHED_SCENES.items()}, options)
