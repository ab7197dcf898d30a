"""The flag that asks a replay or a backfill for forecasts."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from streamvol.core.horizons import Horizon


@dataclass(frozen=True)
class ForecastFlags:
    forecast: Annotated[
        list[str] | None,
        Option(metavar="5m,close", help="Also forecast so far ahead, once a minute: 1s to 5d, or close."),
    ] = None

    def horizons(self) -> tuple["Horizon", ...]:
        from streamvol.core.horizons import in_order, parse_horizons

        return in_order(parse_horizons(self.forecast or (), "--forecast"))
