"""A run's report and the history of runs, as self-contained HTML. The caller writes the files."""

from .drift_history import History, history
from .index import history_page
from .run import run_report

__all__ = ["History", "history", "history_page", "run_report"]
