"""Move a saved map into another frame, by a drive or by points that are known in both. Exit 0, or 2 if refused."""

from echo_localizer.cli.align.command import add_arguments, run

__all__ = ["add_arguments", "run"]
