"""The two failures that reach a user as a message and never as a traceback."""


class InputError(ValueError):
    """Bad input. The message names the place and the remedy; the command exits with 2."""


class RunError(RuntimeError):
    """Good input that could not be run, such as a port in use; the command exits with 1."""
