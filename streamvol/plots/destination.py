"""Checks on where a plot goes and on its time zone, made before the work and without matplotlib."""

from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from streamvol.tables import check_destination
from streamvol_connectors.errors import InputError


def check_plot_path(path: Path) -> str:
    """The format that the suffix names. Raises `InputError` if no plot can be written at `path`."""
    suffix = path.suffix.lower()
    if suffix not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot tell what format to give the plot {path}; use .png, .svg or .pdf")
    check_destination(path)
    return suffix[1:]


def zone_named(tz: str) -> ZoneInfo:
    """The time zone of that name, or an `InputError`."""
    try:
        return ZoneInfo(tz)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError) as error:
        raise InputError(f"there is no time zone {tz!r}; use a name such as America/New_York") from error
