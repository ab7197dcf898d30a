"""The flags that set the live estimator."""

import sys
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from streamvol.core.closures import ClosureWatch

Calendar = Annotated[
    str | None, Option(metavar="XNYS", help="An exchange: its zone, hours, holidays and length of the year.")
]


@dataclass(frozen=True)
class EstimatorFlags:
    """`--tz` is the zone of a file's times, so the zone of the trading hours has a flag of its own."""

    method: Annotated[str | None, Option(help="adaptive (the default), or asve for the paper's rules.")] = (
        None
    )
    false_jumps_per_day: Annotated[float | None, Option(help="False jump flags to put up with.")] = None
    seconds_per_year: Annotated[float | None, Option(help="Trading seconds in a year, to annualise.")] = None
    calendar: Calendar = None
    trading_hours: Annotated[str | None, Option(help="Use only ticks in these hours: 09:30-16:00.")] = None
    trading_tz: Annotated[str | None, Option(help="Time zone of the trading hours.")] = None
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

    def calendar_zone(self) -> str | None:
        """The zone of `--calendar`. Files whose times name no zone are read in it. Refuses unusable hours."""
        from streamvol.core.calendars import market_hours

        hours = market_hours(self.trading_hours, self.trading_tz or "UTC", self.calendar)
        return hours.zone.key if hours and self.calendar else None

    def mention_closures(self, watch: "ClosureWatch") -> None:
        """Say so if the market that `watch` saw closes, and no flag allows for that."""
        if not (self.calendar or self.trading_hours or self.seconds_per_year) and watch.closes:
            print(
                "these ticks come from a market that closes, but no hours are set, so a year counts 8,760 "
                "hours and volatilities read high; give --calendar (such as XNYS) or --trading-hours",
                file=sys.stderr,
            )

    def market_zone(self, files_tz: str) -> str:
        """The market's zone. Says so if the trading hours fell back on UTC, though the files keep another."""
        if self.trading_hours and not self.trading_tz and files_tz != "UTC":
            print(
                f"--trading-hours {self.trading_hours} was read as UTC, but the files' times are in "
                f"{files_tz}; --trading-tz overrules",
                file=sys.stderr,
            )
        return self.calendar_zone() or self.trading_tz or files_tz
