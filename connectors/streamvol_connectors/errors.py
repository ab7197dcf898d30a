"""The errors that all three packages raise on purpose."""


class StreamvolError(Exception):
    """A failure whose message is one line that names the cause and the remedy."""


class InputError(StreamvolError, ValueError):
    """Data, an argument or a setting that cannot be used as given."""
