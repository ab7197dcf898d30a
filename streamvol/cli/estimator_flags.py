"""The flags that set the live estimator."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

from typer import Option

Calendar = Annotated[
    str | None, Option(metavar="XNYS", help="An exchange: its zone, hours, holidays and length of the year.")
]


@dataclass(frozen=True)
class EstimatorFlags:
    """`--tz` is the zone of a file's times, so the zone of the trading hours has a flag of its own."""

    method: Annotated[str | None, Option(help="adaptive (the default), or asve for the paper's rules.")] = (
        None
    )
    false_jumps_per_day: Annotated[
        float | None, Option(help="Chance flags allowed in 24 hours of trading.")
    ] = None
    seconds_per_year: Annotated[float | None, Option(help="Trading seconds in a year, to annualise.")] = None
    calendar: Calendar = None
    trading_hours: Annotated[str | None, Option(help="Use only ticks in these hours: 09:30-16:00.")] = None
    trading_tz: Annotated[str | None, Option(help="The market's time zone, which the hours need.")] = None
    block_ticks: Annotated[int | None, Option(help="A fixed block length; by default it adapts.")] = None

    def given(self) -> dict[str, Any]:
        """The flags that were given, as keywords for `SpotVolatility`."""
        values = asdict(self)
        values["tz"] = values.pop("trading_tz")
        return {name: value for name, value in values.items() if value is not None}

    def hours(self) -> dict[str, Any]:
        """Those of `given` that say when the market is open."""
        return {
            name: value for name, value in self.given().items() if name in ("calendar", "trading_hours", "tz")
        }

    def zone(self) -> str | None:
        """The market's zone, if the flags name it, for times without one. Refuses unusable hours."""
        from streamvol.core.calendars import market_hours

        hours = market_hours(self.trading_hours, self.trading_tz, self.calendar)
        return hours.zone.key if hours else self.trading_tz
