"""The check on where a plot goes, made before the work and without matplotlib."""

from pathlib import Path

from streamvol.core.tables import check_destination
from streamvol_connectors.errors import InputError


def check_plot_path(path: Path) -> str:
    """The format that the suffix names. Raises `InputError` if no plot can be written at `path`."""
    suffix = path.suffix.lower()
    if suffix not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot tell what format to give the plot {path}; use .png, .svg or .pdf")
    check_destination(path)
    return suffix[1:]
