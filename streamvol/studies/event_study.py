"""The spot variance around events, beside the same time of every day (section 6 and Table 4 of the paper)."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from streamvol.core.calendars import zone_named
from streamvol.core.durations import format_duration
from streamvol.core.inputs import Floats, Times, as_time_ns, is_table
from streamvol.core.results import as_pandas
from streamvol.core.tables import counted
from streamvol.core.times import read_time
from streamvol.estimators.hindsight.estimate import estimate
from streamvol.estimators.hindsight.fit import Fit, chart_of, market_zone
from streamvol.studies.windows import StepFunction
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Offset = float | timedelta
STATISTICS = ("mean", "max", "total_variation_per_hour")
# The paper's: ten minutes about the rate decision, and from it to the end of the press conference.
PAPER_WINDOWS = ((-300.0, 300.0), (0.0, 6_300.0))
_LONGEST_OFFSET_SECONDS = 366 * 86_400
_REMEMBERED_CLOCKS = 256


@dataclass(frozen=True, eq=False, repr=False)
class EventStudy:
    """Statistics of the variance per second (scheme "real") or per tick ("tick") in windows around events."""

    fit: Fit
    scheme: Literal["real", "tick"]
    tz: str
    windows: pl.DataFrame
    """One row per event and window: its start and end, its coverage, and the three statistics."""
    _table: pl.DataFrame

    def to_polars(self) -> pl.DataFrame:
        """One row per event, window and `statistic`: `mean`, `max` or `total_variation_per_hour`.

        `value` is the event's own and `events_mean` the mean over all events. `all_days_mean` and
        `all_days_q90` are over the same clock window on `days` days, those of events included. A day counts
        if it covers half as much of the window as the event's day. `coverage` is the share of the window in
        which the market traded; where it is zero, `value` is null.
        """
        return self._table

    def to_pandas(self) -> "pd.DataFrame":
        """The same, indexed by the event's time in the zone of the ticks that were fitted."""
        return as_pandas(self._table, self.fit.zone, "event", self.fit.settings.zone)

    def plot(self, path: str | Path | None = None, *, tz: str | None = None) -> "Figure":
        """Draw the volatility with the windows marked. Save it if `path` is given."""
        return plot_studies({"": self}, path, tz=tz or self.tz)

    def __repr__(self) -> str:
        events, windows = (counted(self.windows[name].n_unique(), name) for name in ("event", "window"))
        return f"<EventStudy in {self.scheme} time: {events}, {windows}>"


def plot_studies(studies: Mapping[str, EventStudy], path: str | Path | None, *, tz: str) -> "Figure":
    from streamvol.plots.events import EventColumns, plot_event_study

    def columns(study: EventStudy) -> EventColumns:
        means = study.to_polars().filter(statistic="mean") if study.scheme == "real" else None
        return EventColumns(partial(chart_of, study.fit), study.windows, means, study.fit.seconds_per_year)

    return plot_event_study({symbol: columns(study) for symbol, study in studies.items()}, path, tz=tz)


def event_study(
    fit: Fit | Any,
    events: Any,
    windows: Sequence[tuple[Offset, Offset]] = PAPER_WINDOWS,
    *,
    scheme: Literal["real", "tick"] = "real",
    tz: str | None = None,
    calendar: str | None = None,
) -> EventStudy:
    """The mean, maximum and total variation of the spot variance in each window around each event.

    Jumps are no part of the variance: look for them in `fit.jumps`. A fit smooths both ways, so some of an
    event's variance shows shortly before it.

    Args:
        fit: From `estimate`, over as many days as the events should be compared with. Or a Series or a frame
            of ticks, which is estimated with `calendar` and otherwise the defaults.
        events: Datetimes, ISO 8601 text or epochs; one or several.
        windows: Pairs (start, end) relative to an event, in seconds or as timedeltas. The default ones are
            the paper's: −5 to 5 minutes, and 0 to 105 minutes.
        scheme: "real" for the variance per second; "tick" for the variance per tick, as in the paper.
        tz: The market's zone, by default that of the fit's settings, or of the Series or frame. It holds for
            events that name none, and keeps the clock window in place when the clocks change.
    """
    if is_table(fit):
        fit = estimate(fit, calendar=calendar, tz=None if calendar else tz)
        tz = tz or market_zone(fit)
    elif not isinstance(fit, Fit):
        raise InputError(
            "event_study takes the result of estimate, a Series or a frame, then the events' times"
        )
    elif calendar not in (None, fit.settings.calendar):
        raise InputError(f"the fit was made without the calendar {calendar}; give that to estimate")
    if scheme not in ("real", "tick"):
        raise InputError(f"scheme must be real or tick, not {scheme!r}")
    zone = zone_named(tz) if tz else fit.settings.zone
    moments, offsets = _moments(events, zone), _offsets(windows)
    variance = fit.variance_per_second if scheme == "real" else fit.variance_per_tick
    steps = StepFunction(fit.time_ns, variance, fit.sessions.firsts, fit.sessions.ends)
    events_ns = np.array([as_time_ns(moment) for moment in moments])
    for start, end in offsets.values():  # Refuses a window that would pass the range of times.
        as_time_ns(int(events_ns[0]) + start)
        as_time_ns(int(events_ns[-1]) + end)
    own = {
        label: steps.describe(events_ns + start, events_ns + end) for label, (start, end) in offsets.items()
    }

    @lru_cache(_REMEMBERED_CLOCKS)
    def every_day(clock: time, start: int, end: int) -> Floats:
        daily_ns = _on_every_day(clock, zone, int(fit.time_ns[0]) - end, int(fit.time_ns[-1]) - start)
        return steps.describe(daily_ns + start, daily_ns + end)

    described, compared = [], []
    for number, (moment, event_ns) in enumerate(zip(moments, events_ns.tolist(), strict=True)):
        for label, (start, end) in offsets.items():
            coverage, *values = own[label][number].tolist()
            described.append((event_ns, label, event_ns + start, event_ns + end, coverage, *values))
            days = every_day(moment.time(), start, end)
            # A day that was shut for most of the window is no yardstick.
            days = days[days[:, 0] >= (coverage or 1.0) / 2, 1:]
            usual = (days.mean(0), np.quantile(days, 0.9, 0)) if len(days) else np.full((2, 3), math.nan)
            for name, value, mean, high in zip(STATISTICS, values, *usual, strict=True):
                compared.append((event_ns, label, name, value, mean, high, len(days), coverage))

    described_frame = _frame(described, ["event", "window", "start", "end", "coverage", *STATISTICS])
    if not described_frame["coverage"].sum():
        first, last = (f"{_local(t, zone):%Y-%m-%d %H:%M}" for t in fit.time_ns[[0, -1]])
        raise InputError(
            f"no event's window has any trading; the ticks run from {first} to {last} in {zone.key}, "
            "so check the events' dates and zone"
        )
    names = ["event", "window", "statistic", "value", "all_days_mean", "all_days_q90", "days", "coverage"]
    table = _frame(compared, names).with_columns(pl.col("event").dt.convert_time_zone(zone.key))
    events_mean = pl.col("value").mean().over("window", "statistic").alias("events_mean")
    return EventStudy(
        fit, scheme, zone.key, described_frame, table.select(*names[:4], events_mean, *names[4:])
    )


def _on_every_day(clock: time, zone: ZoneInfo, first_ns: int, last_ns: int) -> Times:
    """When the market's clock shows `clock`, on each date from that of `first_ns` to that of `last_ns`."""
    first, last = (np.datetime64(_local(time_ns, zone).date()) for time_ns in (first_ns, last_ns))
    whole = clock.replace(microsecond=0)
    seconds = [
        datetime.combine(date, whole, zone).timestamp() for date in np.arange(first, last + 1).tolist()
    ]
    return np.array(seconds, np.int64) * 10**9 + clock.microsecond * 1_000


def _frame(rows: list[Any], names: list[str]) -> pl.DataFrame:
    frame = pl.DataFrame(rows, schema=names, orient="row").fill_nan(None)
    return frame.cast({name: pl.Datetime("ns", "UTC") for name in ("event", "start", "end") if name in names})


def _local(time_ns: Any, zone: Any) -> datetime:
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=int(time_ns) // 1000)).astimezone(zone)


def _moments(events: Any, zone: ZoneInfo) -> list[datetime]:
    """The distinct events in order, on the market's clock."""
    several = isinstance(events, Iterable) and not isinstance(events, str)
    times_ns = sorted({_event_ns(event, zone) for event in (events if several else [events])})
    if not times_ns:
        raise InputError("an event study needs at least one event")
    return [_local(time_ns, zone) for time_ns in times_ns]


def _event_ns(event: Any, zone: ZoneInfo) -> int:
    if isinstance(event, str):
        try:
            if ":" not in event:
                raise ValueError("a date alone would pass for midnight")
            event = datetime.fromisoformat(event.strip())
        except ValueError:
            raise InputError(
                f"an event needs a date and a time, as in 2014-05-02 08:30, not {event!r:.60}"
            ) from None
    return read_time(event, zone)


def _offsets(windows: Sequence[tuple[Offset, Offset]]) -> dict[str, tuple[int, int]]:
    """Each window's label, and its start and end in nanoseconds from the event."""
    try:
        pairs = [(_seconds(start), _seconds(end)) for start, end in windows]
    except (TypeError, ValueError):
        raise InputError(
            "windows must be a list of pairs of seconds from the event, such as [(-300, 300)]"
        ) from None
    if not pairs:
        raise InputError("an event study needs at least one window")
    for start, end in pairs:
        if not (-_LONGEST_OFFSET_SECONDS <= start < end <= _LONGEST_OFFSET_SECONDS and end - start >= 1e-6):
            raise InputError(
                f"a window must end after it starts, within a year of the event, not {start:g} to {end:g} s"
            )
    return {
        f"[{format_duration(s)}, {format_duration(e)})": (round(s * 1e9), round(e * 1e9)) for s, e in pairs
    }


def _seconds(offset: Offset) -> float:
    if isinstance(offset, np.timedelta64):
        return float(offset / np.timedelta64(1, "s"))
    return offset.total_seconds() if isinstance(offset, timedelta) else float(offset)
