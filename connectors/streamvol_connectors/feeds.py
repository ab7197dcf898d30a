"""From the name of a feed to a source of ticks."""

from streamvol_connectors.errors import InputError
from streamvol_connectors.source import Source


def open_feed(spec: str, *, url: str | None = None) -> Source:
    """The source that `spec` names. Nothing is opened until its `batches()` is iterated."""
    raise InputError(f"unknown feed {spec!r}")
