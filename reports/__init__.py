"""A run's report and the history of runs, as self-contained HTML. The caller writes the files."""

from .run import run_report

__all__ = ["run_report"]
