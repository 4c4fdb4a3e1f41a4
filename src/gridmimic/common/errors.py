"""The error that stands for a user's mistake rather than ours."""


class InputError(ValueError):
    """Bad input. The message names the file, key or value, and is shown without a traceback."""
