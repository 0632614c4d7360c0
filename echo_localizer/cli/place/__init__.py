"""Proposes spots for the loudspeaker whose mirror points are far from any symmetry, or rates the spot given.

Exits 1 where the spot is ambiguous at the rig's resolution.
"""

from echo_localizer.cli.place.command import add_arguments, run

__all__ = ["add_arguments", "run"]
