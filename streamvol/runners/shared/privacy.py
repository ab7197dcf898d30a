"""State holds a desk's symbols and prices, which are not for every user of the machine."""

import stat
from contextlib import suppress
from pathlib import Path


def close_to_others(path: Path) -> None:
    """If all users have access to this file or folder, leave it only to its owner.

    A mode such as 640 was somebody's choice, and stays. So does the mode of another user's file.
    """
    with suppress(FileNotFoundError, PermissionError):
        if (mode := path.stat().st_mode) & stat.S_IRWXO:
            path.chmod(mode & stat.S_IRWXU)
