"""The error that a user's input can cause."""


class InputError(ValueError):
    """Input that polbench cannot use. The message gives the cause and the remedy.

    `arguments` names the function arguments that the remedy refers to, such as "run". The command line
    shows the options that stand for them.
    """

    def __init__(self, message: object = "", *arguments: str) -> None:
        super().__init__(message)
        self.arguments = arguments
