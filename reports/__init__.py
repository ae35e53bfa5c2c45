"""A run's report and the history of runs, as self-contained HTML. The caller writes the files."""

from .index import history_page
from .run import run_report
from .trends import History, history

__all__ = ["History", "history", "history_page", "run_report"]
