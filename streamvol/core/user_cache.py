"""Where streamvol keeps what it can work out again."""

import os
from pathlib import Path


def user_cache() -> Path:
    """The folder may not exist yet."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    return Path(home, "streamvol")
