"""The base of every error that a user can cause and cure."""


class InputError(ValueError):
    """Bad input. The message is one line that names the cause, fit to print without a traceback."""
