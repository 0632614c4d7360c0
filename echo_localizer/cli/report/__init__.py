"""One self-contained HTML page about a run. Its size does not grow with the run's length."""

from echo_localizer.cli.report.page import write_report
from echo_localizer.cli.report.timelines import ECHOGRAM_COLUMNS

__all__ = ["ECHOGRAM_COLUMNS", "write_report"]
