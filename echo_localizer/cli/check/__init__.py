"""Tell from a short recording whether the rig is fit. Exit 0 if it is, 1 if not, 2 for bad input."""

from echo_localizer.cli.check.command import add_arguments, run

__all__ = ["add_arguments", "run"]
