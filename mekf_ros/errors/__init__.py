"""The one exception for bad input."""


class InputError(ValueError):
    """A file, parameter or array that cannot be used. The message names the cause."""
