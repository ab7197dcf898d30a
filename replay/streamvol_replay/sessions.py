"""Sessions that pass midnight under one date, and the calendar days on which their rows belong."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from streamvol_connectors.times import NS_PER_SECOND
from streamvol_replay.values.epochs import NS_PER_DAY

_HOUR_NS = 3600 * NS_PER_SECOND
_EARLIEST_EVENING_NS = 15 * _HOUR_NS  # Taipei's night session opens then.
_USUAL_EVENING_NS = 18 * _HOUR_NS
_DAWN_NS = 6 * _HOUR_NS, 9 * _HOUR_NS
_MIDNIGHT_STEP_NS = 18 * _HOUR_NS
_MONDAY, _FRIDAY, _SUNDAY = 0, 4, 6


@dataclass(frozen=True)
class Session:
    """It opens at `opens_ns` after midnight, and its date is that of its last day or of its first.

    With `dawn_ns` its night is over by that time of day, and a weekend may lie between night and day.
    """

    opens_ns: int
    dawn_ns: int | None
    is_dated_last: bool

    def on_calendar_days(self, wall: pl.Series) -> pl.Series:
        """Wall times, moved from the session's date to their own."""
        clock, weekday = wall % NS_PER_DAY, _weekday(wall)
        is_evening = clock >= self.opens_ns
        days = -is_evening.cast(pl.Int64) if self.is_dated_last else (~is_evening).cast(pl.Int64)
        if self.dawn_ns is not None:
            is_night = is_evening | (clock < self.dawn_ns)
            if self.is_dated_last:
                days -= 2 * (is_night & (weekday == _MONDAY)).cast(pl.Int64)
            else:
                days += 2 * (~is_night & (weekday == _FRIDAY)).cast(pl.Int64)
        return wall + days * NS_PER_DAY

    def described(self) -> str:
        """What is done to the rows, for a note."""
        opens = f"{self.opens_ns // _HOUR_NS:02}:{self.opens_ns % _HOUR_NS * 60 // _HOUR_NS:02}"
        day = "day" if self.dawn_ns is None else "weekday"
        if self.is_dated_last:
            return (
                f"the session passes midnight, and rows from {opens} on were put on the {day} before its date"
            )
        return f"the session passes midnight, and rows before {opens} were put on the {day} after its date"


class Midnights:
    """Counts the days in times of day that run on for several, starting `first_day` from the date."""

    def __init__(self, first_day: int) -> None:
        self._first_day = self._day = first_day
        self._last: int | None = None

    def afresh(self) -> "Midnights":
        """A count for another reading."""
        return Midnights(self._first_day)

    def on_calendar_days(self, wall: pl.Series) -> pl.Series:
        """The next wall times in the file's order, each moved on by the midnights before it."""
        if not wall.count():
            return wall
        known = pl.concat([pl.Series([self._last], dtype=pl.Int64), wall]).forward_fill()
        days = _midnights(known).cum_sum()[1:] + self._day
        self._day, self._last = days[-1], known[-1]
        return wall + days * NS_PER_DAY

    def described(self) -> str:
        """What is done to the rows, for a note."""
        return "the times of day pass midnight, and a new day was begun each time"


@dataclass(frozen=True, kw_only=True)
class Dating:
    """Where a table's dates come from: "flag", "name", "trading day", another "column", or each "stamp".

    `given` is `--session-date`. In the Americas the week opens on Sunday evening, and not on Friday's.
    """

    source: str
    given: str | None
    opens_on_sunday: bool


def find_session(rows: pl.DataFrame, dating: Dating) -> Session | Midnights | None:
    """What the order of `rows` shows. They have `symbol` and `wall`, and run from the oldest.

    Within one date and symbol a clock that ends before it began has passed midnight.
    """
    rows = rows.select("symbol", day=pl.col("wall") // NS_PER_DAY, clock=pl.col("wall") % NS_PER_DAY)
    clock = pl.col("clock")
    spans = rows.group_by("symbol", "day").agg(
        pl.len(), first=clock.first(), last=clock.last(), back=-clock.diff().min()
    )
    is_undated = dating.source in ("flag", "name")
    is_evening, is_midnight = pl.col("first") >= _EARLIEST_EVENING_NS, pl.col("back") > _MIDNIGHT_STEP_NS
    is_passed = (pl.col("last") < pl.col("first")) & (pl.col("back") > 2 * _HOUR_NS)
    passed = spans.filter(is_passed & (is_evening | is_midnight))
    midnights = int(_midnights(rows["clock"]).sum())
    if is_undated and midnights > passed.height and (days := _many_days(rows, midnights, dating)):
        return days
    if passed.is_empty():
        return _by_word(rows, spans, dating)
    closes_ns, opens_ns = _bound(passed["last"].max()), _bound(passed["first"].min())
    early = spans["first"].filter(
        spans["first"].is_between(max(closes_ns + 1, opens_ns - 3 * _HOUR_NS), opens_ns)
    )
    opens_ns = _bound(early.filter(early >= min(opens_ns, _EARLIEST_EVENING_NS + 1)).min())
    if closes_ns >= opens_ns or _straddle(spans, opens_ns):
        return _many_days(rows, midnights, dating) if is_undated else _by_word(rows, spans, dating)
    is_night = opens_ns >= _EARLIEST_EVENING_NS
    # Pieces of a day that were joined in the wrong order leave no pause between its end and its start.
    is_plain = opens_ns - closes_ns > 0.7 * _HOUR_NS and passed["len"].sum() >= 10
    is_shown = {"column": is_plain, "stamp": is_plain and is_night}.get(dating.source, True)
    if not is_shown and not dating.given:
        return None
    dawn_ns = _dawn(rows["clock"], opens_ns) if is_night and not dating.opens_on_sunday else None
    if dating.source == "name":
        is_last = not _only_spills(opens_ns, closes_ns)
        dawn_ns = dawn_ns if dawn_ns and closes_ns > dawn_ns else None
    else:
        is_last = dating.source != "flag" and is_night and _SUNDAY not in _weekday(passed["day"] * NS_PER_DAY)
    return Session(opens_ns, dawn_ns, dating.given == "last" if dating.given else is_last)


def _by_word(rows: pl.DataFrame, spans: pl.DataFrame, dating: Dating) -> Session | None:
    """Where the order shows no clear session, only a flag or a column's name can move the evenings."""
    if not (rows["clock"] >= _USUAL_EVENING_NS).any():
        return None
    if dating.given != "last":
        if dating.given or dating.source != "trading day":
            return None
        # Some venues put the calendar's date under that name. Then an evening follows its day, or the next
        # morning has a later date.
        evenings = spans.filter(pl.col("last") >= _USUAL_EVENING_NS)
        mornings = spans.filter(pl.col("first") < _USUAL_EVENING_NS)
        if not evenings.is_empty() and (mornings["day"] >= evenings["day"].min()).any():
            return None
    dawn_ns = None if dating.opens_on_sunday else _dawn(rows["clock"], _USUAL_EVENING_NS)
    return Session(_USUAL_EVENING_NS, dawn_ns, is_dated_last=True)


def _many_days(rows: pl.DataFrame, midnights: int, dating: Dating) -> Midnights | None:
    """None if the clock starts again with each symbol, rather than with each day."""
    each = rows.group_by("symbol").agg(passes=(pl.col("clock").diff() < -_MIDNIGHT_STEP_NS).sum())
    if not 0 < midnights <= _bound(each["passes"].max()):
        return None
    if dating.given == "first" or (dating.source == "flag" and not dating.given):
        return Midnights(0)
    return Midnights(_only_spills(0, rows["clock"][-1]) - midnights)


def _midnights(clock: pl.Series) -> pl.Series:
    """1 where the clock passes midnight, and -1 where a late row goes back over it."""
    steps = clock.diff().fill_null(0)
    return (steps < -_MIDNIGHT_STEP_NS).cast(pl.Int64) - (steps > NS_PER_DAY - _HOUR_NS / 6).cast(pl.Int64)


def _only_spills(opens_ns: int, closes_ns: int) -> bool:
    """Whether a day's file merely runs a few rows into the next."""
    return opens_ns < 12 * _HOUR_NS and closes_ns < _HOUR_NS / 4


def _straddle(spans: pl.DataFrame, opens_ns: int) -> bool:
    """Whether some date runs on from the day into the evening, as a calendar's does."""
    return ((spans["first"] < opens_ns) & (spans["last"] >= opens_ns)).any()


def _dawn(clock: pl.Series, opens_ns: int) -> int | None:
    """The middle of the pause between night and day, if the market has one."""
    times = np.concatenate([[0], clock.filter(clock < opens_ns).sort().to_numpy(), [opens_ns]])
    pauses = np.diff(times) * ((times[1:] > _DAWN_NS[0]) & (times[:-1] < _DAWN_NS[1]))
    longest = pauses.argmax()
    return int(times[longest] + pauses[longest] // 2) if pauses[longest] > 1.5 * _HOUR_NS else None


def _weekday(wall: pl.Series) -> pl.Series:
    return (wall // NS_PER_DAY + 3) % 7


def _bound(value: object) -> int:
    assert isinstance(value, int)
    return value
