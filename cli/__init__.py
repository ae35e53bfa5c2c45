"""The `polbench` command. Each module is one command, and imports what is slow only when it runs.

`polbench.cli.demo.run_demo` is the demo as a function. The others are in `procedures` and `reports`.
"""

from .app import main

__all__ = ["main"]
