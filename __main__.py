"""`python -m polbench`."""

from .cli import main

main()
