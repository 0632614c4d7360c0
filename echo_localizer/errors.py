"""The one exception that bad input raises."""


class InputError(Exception):
    """A fault in what the user supplied. Its text is one line that names the cause and the cure."""
