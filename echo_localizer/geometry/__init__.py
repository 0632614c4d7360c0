"""Boutin and Kemper's geometry (arXiv:2403.00698) as pure functions, in space and in the plane."""

from echo_localizer.geometry.cayley_menger import (
    bordered_rank,
    cayley_menger_matrix,
    cayley_menger_polynomial,
    point_from_distances,
    source_distances,
    squared_distances,
)
from echo_localizer.geometry.isometry import yaw_pitch_roll
from echo_localizer.geometry.matching import matching_submatrices
from echo_localizer.geometry.room import mirror_points
from echo_localizer.geometry.self_location import Failure, Location, locate, match_echoes
from echo_localizer.geometry.symmetry import Symmetry, symmetries

__all__ = [
    "Failure",
    "Location",
    "Symmetry",
    "bordered_rank",
    "cayley_menger_matrix",
    "cayley_menger_polynomial",
    "locate",
    "match_echoes",
    "matching_submatrices",
    "mirror_points",
    "point_from_distances",
    "source_distances",
    "squared_distances",
    "symmetries",
    "yaw_pitch_roll",
]
