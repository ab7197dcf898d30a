"""Keep the package's layout out of users' pickles."""

from typing import TypeVar

C = TypeVar("C", bound=type)


def public(kind: C) -> C:
    """Pickles name the class as `streamvol.Name`, so they still open after its module has moved."""
    kind.__module__ = "streamvol"
    return kind
