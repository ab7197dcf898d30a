"""Find a bar's open, high, low, close and volume: by name, or else by how their values bound each other."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol_connectors.errors import InputError
from streamvol_replay.formats.table import Table
from streamvol_replay.layout.columns import Columns
from streamvol_replay.values.numbers import to_floats

FIELDS = ("open", "high", "low", "close")
TICK_PRICES = r"(?!.*(size|vol|qty)).*(price|px|prc|bid|ask|offer).*|last|ltp|mid|rate|value|p|[ab]p?"

# For each field, one column, or the bid's and the ask's.
Prices = dict[str, list[str]]

_WORDS = {
    "open": ("open(ing)?|o|first",),
    "high": ("high(est)?|h|hi|max",),
    "low": ("low(est)?|l|lo|min",),
    "close": ("clos(e|ing)|c", "adj(usted)?close"),
}
_LAST = "last|ltp|price"  # A close only beside a high and a low.
_VOLUMES = (r"\d?(volume|vol|v|size)", "(real|base|total|trade|traded)vol(ume)?", "tickvol(ume)?", "volume.*")
# The places of open, high, low and close. Of orders that fit equally well the first is taken.
_ORDERS = [(0, 1, 2, 3), (2, 1, 0, 3), (0, 2, 3, 1), *(p for p in permutations(range(4)) if p[0] < p[3])]
_LEAST_BOUNDED = 0.6
_WIDEST_RANGE = 1.25
_TELLING_ROWS = 10


def given_prices(columns: Columns, given: str) -> Prices:
    """The columns of `--price-column`."""
    names = columns.given("--price-column", given)
    if len(names) not in (1, 4):
        raise InputError("for bars, --price-column takes the close alone, or open,high,low,close")
    return {field: [name] for field, name in zip(FIELDS[-len(names) :], names, strict=True)}


def named_prices(columns: Columns) -> Prices:
    """Trades come before mids, those before both sides of the quote, and those before one side."""
    trades, mids, bids, asks = (_side(columns, side) for side in ("", "mid", "bid", "(ask|offer)"))
    quotes = {field: bids[field] + asks[field] for field in bids if field in asks}
    return max((trades, mids, quotes, bids, asks), key=len)


def _side(columns: Columns, side: str) -> Prices:
    def named(*words: str) -> list[str]:
        sided = (f"{side}({word})|({word}){side}" for word in words)
        patterns = (rf"\d?(price|px)?({word})(trade)?(price|px|prc|rate|usdt?)?" for word in sided)
        return [name for pattern in patterns for name in columns.named(pattern)]

    opens, highs, lows, closes = (named(*_WORDS[field])[:1] for field in FIELDS)
    if highs and lows:
        # A chart's studies, or yesterday's close, may have the better name.
        closes = named(*_WORDS["close"], _LAST)
        high, low, *prices = (to_floats(columns.sample[name], "point") for name in highs + lows + closes)
        inside = [((low <= each) & (each <= high)).sum() for each in prices]
        closes = [name for name, count in zip(closes, inside, strict=True) if 2 * count >= max(inside)][:1]
    else:
        # In a file of trades, `c` holds their conditions.
        highs = lows = []
        opens, closes = ([name for name in names if len(columns.keys[name]) > 1] for names in (opens, closes))
    found = zip(FIELDS, (opens, highs, lows, closes), strict=True)
    return {field: names for field, names in found if names} if closes else {}


def named_volume(columns: Columns) -> str | None:
    """The first kind of volume that is not all zero, as MetaTrader's real volume is for currencies."""
    names = [name for pattern in _VOLUMES for name in columns.named(pattern)]
    used = (name for name in names if (to_floats(columns.sample[name], "point") > 0).any())
    return next(used, names[0] if names else None)


@dataclass(frozen=True)
class PriceBlock:
    """Four neighbouring columns of which two bound the others."""

    names: list[str]
    values: NDArray[np.float64]

    @classmethod
    def of(cls, rows: pl.DataFrame, names: list[str]) -> "PriceBlock":
        """The block of `names` in `rows`."""
        return cls(names, np.array([to_floats(rows[name], "point").to_numpy() for name in names]))

    def bounded_share(self, order: tuple[int, ...]) -> float:
        """The share of rows that are possible bars, with open, high, low and close at those places."""
        first, high, low, last = self.values[list(order)]
        is_inside = (np.minimum(first, last) >= low) & (np.maximum(first, last) <= high)
        return float(np.mean(is_inside & (low > 0) & (high < _WIDEST_RANGE * low)))

    @property
    def order(self) -> tuple[int, ...]:
        """The order that makes most bars possible, with the open before the close."""
        return max(_ORDERS, key=self.bounded_share)

    @property
    def is_telling(self) -> bool:
        """Whether enough bars have a range to show the order."""
        return int(np.count_nonzero(np.ptp(self.values, axis=0) > 0)) >= _TELLING_ROWS

    def spans(self, cells: pl.Series) -> bool:
        """Whether another column mostly lies among these, as a mean price does and a volume does not."""
        values = to_floats(cells, "point").to_numpy()
        return bool(np.mean((values >= self.values.min(axis=0)) & (values <= self.values.max(axis=0))) > 0.5)

    def prices(self, table: Table, *, newest_first: bool) -> Prices:
        """The open is the one that lies nearer the other's value in the bar before."""
        block = self
        # A thin instrument's file may start with nothing but flat bars.
        for rows in (
            () if self.is_telling else table.frames(dict.fromkeys(self.names, pl.Float64), quiet=True)
        ):
            if (later := PriceBlock.of(rows, self.names)).is_telling:
                block = later
                break
        first, high, low, last = block.order
        opens, closes = block.values[[first, last], :: -1 if newest_first else 1]
        gaps = np.abs([opens[1:] - closes[:-1], closes[1:] - opens[:-1]])
        gap, swapped_gap = np.nansum(gaps[:, gaps[0] != gaps[1]], axis=1)
        if block.is_telling and swapped_gap < gap / 2:
            first, last = last, first
        return {
            field: [self.names[place]] for field, place in zip(FIELDS, (first, high, low, last), strict=True)
        }


def find_block(sample: pl.DataFrame) -> PriceBlock | None:
    """The first four neighbours after the time that make the most possible bars."""
    names = sample.columns
    blocks = [PriceBlock.of(sample, names[place : place + 4]) for place in range(1, min(len(names) - 3, 8))]
    shares = [block.bounded_share(block.order) for block in blocks]
    good = (
        block
        for block, share in zip(blocks, shares, strict=True)
        if share >= max(_LEAST_BOUNDED, 0.8 * max(shares))
    )
    return next(good, None)
