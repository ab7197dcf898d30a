"""Notice a price that steps to another level and stays there, and take out the splits that a user names."""

import datetime as dt
import re
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_connectors.times import NS_PER_SECOND, format_rfc3339
from streamvol_replay.chunks import per_symbol

OTHER_INSTRUMENT_RATIO = 2.5  # Beyond any crash in one tick.
LONG_PAUSE_NS = 3600 * NS_PER_SECOND
PRICE_COLUMNS = ("price", "ask", "open", "high", "low")

RollsFor = Callable[[str], NDArray[np.int64]]

_LEAST_RATIO = 1.8
_THREE_FOR_TWO = 1.45, 1.55
_LASTING_TICKS, _REMEMBERED_TICKS = 20, 1000
_NUMBER = r"[0-9]{1,9}(?:\.[0-9]{1,9})?"
_ENTRY = re.compile(rf"\s*(.+?)@([^@=]+)=({_NUMBER})(?::({_NUMBER}))?\s*(?:,|$)")
_TIME = pl.col("time").to_physical()
_RANGE = (
    pl.min("price").alias("low"),
    pl.max("price").alias("high"),
    pl.last("price").alias("last"),
    pl.last("time").alias("last_ns"),
    pl.len().cast(pl.Int64).alias("ticks"),
)
_SCHEMA = pl.Schema({"time": pl.Int64, "price": pl.Float64})


class Split(NamedTuple):
    """From `moment` on, each old share is `ratio` new ones."""

    symbol: str
    moment: dt.datetime
    ratio: float


def parse_splits(text: str) -> list[Split]:
    """Read "NVDA@2024-06-10=10,GE@2021-08-02=1:8"."""
    try:
        splits = [
            Split(symbol, dt.datetime.fromisoformat(moment), float(new) / float(old or 1))
            for symbol, moment, new, old in _ENTRY.findall(text)
        ]
    except (ValueError, ZeroDivisionError):
        splits = []
    if not splits or _ENTRY.sub("", text) or not all(split.ratio for split in splits):
        raise InputError(
            f"--splits takes a symbol, a date and the new shares for old ones, as in NVDA@2024-06-10=10:1, "
            f"not {excerpt(text)}"
        )
    return splits


def without_splits(rows: pl.DataFrame, splits: list[Split], zone: str) -> pl.DataFrame:
    """Converted rows, with the prices before each split on the later scale. `zone` is for dates."""
    for symbol, moment, ratio in splits:
        aware = moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(zone))
        # A bar that ends at the split lies before it.
        time = _TIME - pl.col("is_end") if "is_end" in rows.columns else _TIME
        is_before = (pl.col("symbol") == symbol) & (time // NS_PER_SECOND < int(aware.timestamp()))
        divisor = pl.when(is_before).then(ratio).otherwise(1.0)
        rows = rows.with_columns(pl.col(name) / divisor for name in PRICE_COLUMNS if name in rows.columns)
    return rows


class LastingLeap(NamedTuple):
    symbol: str
    time_ns: int
    old: float
    new: float
    is_overnight: bool

    def refusal(self) -> str:
        ratio = max(self.old / self.new, self.new / self.old)
        likely = Fraction(round(ratio)) if ratio > _LEAST_RATIO else Fraction(3, 2)
        likely = likely if self.old > self.new else 1 / likely
        entry = f"{self.symbol}@{format_rfc3339(self.time_ns)[:19]}Z={likely.numerator}:{likely.denominator}"
        return (
            f"the prices of {excerpt(self.symbol)} leap from {self.old:.6g} to {self.new:.6g} "
            f"and stay there; if that is a split or another unit, give its ratio, as in --splits {entry}; "
            "if the move is true, give --leaps keep; and give another instrument a symbol of its own"
        )


class LeapFinder:
    """Follows each symbol's price through frames in time order. A leap at a named roll is passed over."""

    def __init__(self, rolls_for: RollsFor | None = None) -> None:
        self._rolls_for = rolls_for
        self._lasts = pl.DataFrame(
            schema={"symbol": pl.String, "last_ns": pl.Int64, "last": pl.Float64, "ticks": pl.Int64}
        )
        self._watched: dict[str, pl.DataFrame] = {}
        """The latest ticks of the symbols whose prices have ranged widely enough to hold a leap."""

    def find(self, rows: pl.DataFrame) -> LastingLeap | None:
        """Take in the next ticks or bars, and give the first leap that they confirm."""
        time = pl.col("start") if "start" in rows.columns else _TIME
        ticks = rows.select("symbol", time=time, price="price")
        ranges = per_symbol(ticks, *_RANGE).join(self._lasts, "symbol", "left")
        ranges = ranges.with_columns(earlier=pl.col("ticks_right").fill_null(0))
        wide = ranges.filter(
            (
                pl.max_horizontal("high", "last_right")
                > _THREE_FOR_TWO[0] * pl.min_horizontal("low", "last_right")
            )
            | pl.col("symbol").is_in(list(self._watched))
        )
        lasts = ranges.select("symbol", "last_ns", "last", pl.col("ticks") + pl.col("earlier"))
        self._lasts = pl.concat([self._lasts, lasts]).unique("symbol", keep="last")
        if wide.is_empty():
            return None
        parts = ticks.filter(pl.col("symbol").is_in(wide["symbol"].implode())).partition_by(
            "symbol", as_dict=True
        )
        for symbol, last_ns, last, earlier in (
            wide.select("symbol", "last_ns_right", "last_right", "earlier").sort("symbol").rows()
        ):
            # Until now its price was calm, so the last one stands for those before.
            calm = pl.DataFrame([(last_ns, last)] * min(earlier, _LASTING_TICKS), _SCHEMA, orient="row")
            own = pl.concat([self._watched.pop(symbol, calm), parts[symbol,].drop("symbol")])
            if leap := self._first_leap(symbol, own["time"].to_numpy(), own["price"].to_numpy()):
                return leap
            latest = own["price"].tail(_REMEMBERED_TICKS).to_numpy()
            if latest.max() > _THREE_FOR_TWO[0] * latest.min():
                self._watched[symbol] = own[np.arange(own.height - len(latest), own.height)]
        return None

    def _first_leap(
        self, symbol: str, time_ns: NDArray[np.int64], prices: NDArray[np.float64]
    ) -> LastingLeap | None:
        rolls = self._rolls_for(symbol) if self._rolls_for else np.empty(0, np.int64)
        for row in np.flatnonzero(np.abs(np.diff(np.log(prices))) > np.log(_THREE_FOR_TWO[0]))[:100] + 1:
            is_overnight = bool(time_ns[row] - time_ns[row - 1] >= LONG_PAUSE_NS)
            is_named = ((time_ns[row - 1] < rolls) & (rolls <= time_ns[row])).any()
            if not is_named and _are_two_levels(prices[:row], prices[row:], is_overnight=is_overnight):
                return LastingLeap(symbol, int(time_ns[row]), prices[row - 1], prices[row], is_overnight)
        return None


def _are_two_levels(before: NDArray[np.float64], after: NDArray[np.float64], *, is_overnight: bool) -> bool:
    """Whether these prices lie on two levels, as far apart as a split would put them."""
    old, new = before[-_LASTING_TICKS:], after[:_LASTING_TICKS]
    if min(len(old), len(new)) < _LASTING_TICKS / 2:
        return False
    ratio = max(old.min() / new.max(), new.min() / old.max())
    if ratio > OTHER_INSTRUMENT_RATIO:
        return True
    # A penny share doubles and halves by one step of its grid, to and fro.
    if old[-1] in after[:_REMEMBERED_TICKS] or new[0] in before[-_REMEMBERED_TICKS:]:
        return False
    fall = np.median(old[-5:]) / np.median(new[:5])
    is_three_for_two = is_overnight and _THREE_FOR_TWO[0] < fall < _THREE_FOR_TWO[1] and ratio > 1.3
    return bool(ratio > _LEAST_RATIO or is_three_for_two)
