"""The errors that all three packages raise on purpose."""

from collections.abc import Collection

from streamvol_connectors.redaction import redact


class StreamvolError(Exception):
    """A failure whose message is one line that names the cause and the remedy, and no secret."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(redact(each) if isinstance(each, str) else each for each in arguments))


class InputError(StreamvolError, ValueError):
    """Data, an argument or a setting that cannot be used as given."""


class FeedInterruptedError(ConnectionError):
    """A feed's connection is no good any more, but a new one may be."""


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise `InputError` unless `value` is one of `choices`."""
    if not (isinstance(value, str) and value in choices):
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
