"""The shipped sequences, example benches and schedule. `FOLDER` holds them."""

from pathlib import Path

FOLDER = Path(__file__).parent


def shipped_names() -> list[str]:
    """List the sequences that can be run by name.

    Returns:
        Their names, in alphabetical order.
    """
    return sorted(path.stem for path in FOLDER.glob("*.yaml"))


__all__ = ["FOLDER", "shipped_names"]
