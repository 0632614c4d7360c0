"""One self-contained HTML page about a run. Its size does not grow with the run's length."""

from echo_localizer.cli.report.echogram import ECHOGRAM_COLUMNS
from echo_localizer.cli.report.floor_view import FloorNotes
from echo_localizer.cli.report.page import write_report

__all__ = ["ECHOGRAM_COLUMNS", "FloorNotes", "write_report"]
