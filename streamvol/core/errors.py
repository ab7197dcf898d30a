"""The errors, where the top package can load them from."""

from streamvol_connectors.errors import InputError, StreamvolError

__all__ = ["InputError", "StreamvolError"]
