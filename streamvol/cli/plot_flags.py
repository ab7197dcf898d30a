"""The flags that ask a command for a picture."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from streamvol.cli.overwriting import refuse_overwriting


@dataclass(frozen=True)
class PlotFlags:
    """Call `check` before the work, so that a mistake costs no time."""

    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Also draw the result: a .png, .svg or .pdf file.")
    ] = None
    plot_tz: Annotated[
        str | None, Option(metavar="ZONE", help="Time zone of the plot's axis; by default the market's.")
    ] = None

    def check(self) -> None:
        """Refuse a file that could not be written or holds the user's data, or an unknown zone."""
        from streamvol.core.calendars import zone_named
        from streamvol.plots.destination import check_plot_path

        if self.plot is not None:
            check_plot_path(self.plot)
            refuse_overwriting(self.plot, flag="--plot")
        if self.plot_tz is not None:
            zone_named(self.plot_tz)

    def zone(self, market_tz: str | None) -> str:
        """The zone of the time axis, given what the command knows of the market's."""
        return self.plot_tz or market_tz or "UTC"
