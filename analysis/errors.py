"""The error that a user's input can cause."""


class InputError(ValueError):
    """Input that polbench cannot use. The message gives the cause and the remedy."""
