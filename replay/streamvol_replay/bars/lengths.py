"""How long bars are, from the steps between their times."""

import math
from collections import Counter

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.times import NS_PER_SECOND
from streamvol_replay.bars.conversion import UNKNOWN_LENGTH
from streamvol_replay.bars.refusals import HOUR_NS, MINUTE_NS, ticks_not_bars, too_long
from streamvol_replay.values.epochs import NS_PER_DAY

_LENGTH, _STEP, _COUNT = pl.col("length"), pl.col("step"), pl.col("count")
_DAY = (pl.col("time") // NS_PER_DAY).alias("day")
_USUAL_LENGTHS_NS = [
    *(hours * HOUR_NS for hours in (24, 12, 8, 6, 4, 3, 2, 1)),
    *(minutes * MINUTE_NS for minutes in (30, 20, 15, 10, 5, 3, 2, 1)),
    *(seconds * NS_PER_SECOND for seconds in (30, 20, 15, 10, 5, 3, 2, 1)),
]
# A day shows its length if so many of its steps, and so large a share, are the same: five of an hourly
# file's seven are. By chance a thin instrument has such days too, but seldom several.
_DAY_STEPS, _DAY_SHARE, _SYMBOL_STEPS = 5, 0.6, 20


class LengthSurvey:
    """Takes in bars that are in time order, and then knows the length of those that state none.

    A length is the file's usual step. A symbol's days that keep to another step have that one, so that files
    may mix lengths.
    """

    def __init__(self) -> None:
        self._stated: Counter[int] = Counter()
        self._steps: Counter[int] = Counter()
        self._open_day: pl.DataFrame | None = None
        self._even_days: list[pl.DataFrame] = []

    def add(self, bars: pl.DataFrame) -> None:
        """Take in the next bars."""
        self._stated.update(dict(bars.group_by("length").len().iter_rows()))
        if UNKNOWN_LENGTH not in bars["length"]:
            return
        steps = bars.select("symbol", _DAY, "step", "length").filter(_LENGTH == UNKNOWN_LENGTH, _STEP > 0)
        counts = steps.group_by("symbol", "day", "step").agg(count=pl.len())
        self._steps.update(dict(counts.group_by("step").agg(_COUNT.sum()).iter_rows()))
        if self._open_day is not None:
            counts = pl.concat([self._open_day, counts]).group_by("symbol", "day", "step").agg(_COUNT.sum())
        is_open = pl.col("day") == pl.col("day").max()
        self._open_day = counts.filter(is_open)
        self._even_days.append(_even(counts.filter(~is_open)))

    def lengths(self) -> "Lengths":
        """What was found. Raises `InputError` unless most bars take from a second to an hour."""
        stated = self._stated.copy()
        usual_ns, days = UNKNOWN_LENGTH, pl.DataFrame()
        if unknown := stated.pop(UNKNOWN_LENGTH, 0):
            usual_ns = stated.most_common(1)[0][0] if stated.total() > unknown else _usual_step(self._steps)
            stated[usual_ns] += unknown
        if unknown and self._open_day is not None:
            days = pl.concat([*self._even_days, _even(self._open_day)])
            days = days.filter(_COUNT.sum().over("symbol", "step") >= _SYMBOL_STEPS)
            days = days.filter(_STEP.ne(usual_ns).any().over("symbol")).sort("day")
        if stated and min(stated) > HOUR_NS:
            raise too_long(min(stated))
        if stated and max(stated) < NS_PER_SECOND:
            raise ticks_not_bars("they are less than a second apart")
        return Lengths(usual_ns, days, set(stated))


class Lengths:
    """Fills in the lengths that bars do not state. `found` has every length in the file."""

    def __init__(self, usual_ns: int, days: pl.DataFrame, found: set[int]) -> None:
        self._usual_ns, self._days = usual_ns, days
        self.found = found | set(days["step"] if days.height else ())

    def filled(self, bars: pl.DataFrame) -> pl.DataFrame:
        """A day that shows no length has that of the symbol's nearest day that does."""
        length = pl.lit(self._usual_ns, pl.Int64)
        if self._days.height:
            days = bars.select("symbol", _DAY).join_asof(
                self._days, on="day", by="symbol", strategy="nearest", check_sortedness=False
            )
            length = pl.lit(days["step"]).fill_null(length)
        return bars.with_columns(length=pl.when(_LENGTH == UNKNOWN_LENGTH).then(length).otherwise(_LENGTH))


def _even(counts: pl.DataFrame) -> pl.DataFrame:
    is_most = _DAY_SHARE * _COUNT.sum().over("symbol", "day") <= _COUNT
    return counts.filter(is_most, _COUNT >= _DAY_STEPS, _STEP.is_between(NS_PER_SECOND, HOUR_NS))


def _usual_step(steps: Counter[int]) -> int:
    """The step that stands out; or, where many bars are missing, the grid on which nearly all steps lie."""
    if not steps:
        raise InputError(
            "one bar does not show its length; add a column `end`, or a length such as 5min to the name"
        )
    if min(steps) > NS_PER_DAY - 4 * HOUR_NS:
        return NS_PER_DAY
    commonest, count = max(steps.items(), key=lambda pair: (pair[1], -pair[0]))
    # Shorter steps come from a session's first or last bar, and from stray rows.
    shorter = sum(each for step, each in steps.items() if step < commonest)
    is_plain = count >= 0.4 * steps.total() and count >= 2.5 * shorter
    if is_plain and (count >= _DAY_STEPS or all(step % commonest == 0 for step in steps)):
        return commonest
    if len(steps) >= _DAY_STEPS and (common_ns := math.gcd(*steps)) > MINUTE_NS:
        return common_ns
    for length_ns in _USUAL_LENGTHS_NS:
        if sum(each for step, each in steps.items() if step % length_ns == 0) >= 0.95 * steps.total():
            return length_ns
    return commonest
