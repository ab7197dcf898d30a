"""A calendar of releases: when each is due and what it is called, and never how it came out."""

import os
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, tzinfo
from itertools import groupby
from pathlib import Path
from typing import Any, Self

import numpy as np

from streamvol.core.inputs import Times, as_prices, require_each, table_column
from streamvol.core.records import Record
from streamvol.core.times import TimeReader
from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import MAX_SYMBOL_LENGTH

IMPORTANCES = 4
MOST_RELEASES = 1_000_000
_JUMP_AFTER_NS, _JUMP_BEFORE_NS = 60 * 10**9, 10**9  # bounds: on a slow answer, and on a clock that is behind
_UNRATED = 2  # whoever lists a release without rating it expects it to matter


class Release(Record):
    """As compiled code sees it. The keys are those of `key_of`, and that of no currency is zero."""

    time_s: int
    name_key: int
    currency_key: int
    importance: int
    weight: float
    """Less than one where several of a currency come at once, since they are mostly one event."""


def key_of(text: str) -> int:
    """A positive number of 30 bits that stays the same in every process and release."""
    return zlib.crc32(" ".join(text.casefold().split()).encode()) >> 2 or 1 if text else 0


class News:
    """Releases in time order, each once. It does not change, so any number of estimators can share it."""

    def __init__(
        self, time_ns: Times, names: Sequence[str], currencies: Sequence[str], importance: Sequence[int]
    ) -> None:
        if len(time_ns) > MOST_RELEASES:
            raise InputError(f"the news has {len(time_ns):,} releases; at most {MOST_RELEASES:,} are allowed")
        listed = sorted(zip((time_ns // 10**9).tolist(), currencies, names, importance, strict=True))
        releases = list({release[:3]: release for release in listed}.values())
        self.names = [name for _, _, name, _ in releases]
        self.currencies = [currency for _, currency, _, _ in releases]
        self.distinct_currencies = sorted(set(self.currencies) - {""})
        together = Counter((at, of, rating) for at, of, _, rating in releases)
        rows = [
            (at, key_of(f"{of}: {name}"), key_of(of), rating, together[at, of, rating] ** -0.5)
            for at, of, name, rating in releases
        ]
        self.rows = np.array(rows, Release.dtype)
        self.time_s: Times = self.rows["time_s"].copy()

    @classmethod
    def of(cls, table: Any, zone: tzinfo) -> Self:
        """From a file, or a frame as `read_news` gives it. Times without a zone are in `zone`."""
        if isinstance(table, cls):
            return table
        if isinstance(table, str | os.PathLike):
            return cls.read(Path(table), None, str(zone), warnings.warn)
        times, names, currencies, ratings = (
            table_column(table, name) for name in ("time", "name", "currency", "importance")
        )
        if times is None or names is None:
            raise InputError(
                "news needs a file, or a frame with the columns time and name, as read_news gives it"
            )
        importance = np.full(len(times), np.nan) if ratings is None else as_prices(ratings)
        importance = np.where(np.isnan(importance), _UNRATED, importance)
        remedy = "give 0 to 3, or nothing"
        require_each(np.isin(importance, range(IMPORTANCES)), importance, "importance", remedy, of="release")
        codes = [""] * len(times) if currencies is None else [text.upper() for text in _texts(currencies)]
        return cls(TimeReader(zone).read(times), _texts(names), codes, importance.astype(int).tolist())

    @classmethod
    def read(cls, path: Path, tz: str | None, market_tz: str | None, say: Callable[[str], object]) -> Self:
        """`market_tz` is for times that tell no zone. `say` hears what was assumed or left out."""
        from streamvol_replay.news.reading import read_calendar
        from streamvol_replay.options import ReadOptions

        table, notes = read_calendar(path, ReadOptions(tz=tz, market_tz=market_tz))
        for note in notes:
            say(note)
        return cls.of(table, UTC)

    @property
    def last_ns(self) -> int:
        return int(self.time_s.max(initial=0)) * 10**9

    def home_currencies(self, symbol: str) -> list[str]:
        """Those that the symbol names, and the dollar, whose news moves every market."""
        return [each for each in self.distinct_currencies if each in f"USD {symbol.upper()}"]

    def between(self, first_ns: int, last_ns: int) -> range:
        """The numbers of the releases from the first time to the last."""
        return range(*self.time_s.searchsorted([-(-first_ns // 10**9), last_ns // 10**9 + 1]).tolist())

    def by_time(self, first_ns: int, last_ns: int) -> Iterator[list[int]]:
        """The same, in a list for each time."""
        return (list(numbers) for _, numbers in groupby(self.between(first_ns, last_ns), self.time_s.item))

    def label(self, numbers: Sequence[int], symbol: str) -> str:
        """The names of the most important of these. Foreign news ranks below the next grade at home."""
        homes = ["", *self.home_currencies(symbol)]
        ranks = [self.rows["importance"][n] - 1.5 * (self.currencies[n] not in homes) for n in numbers]
        highest = max(ranks, default=0)
        names = (self.names[number] for number, rank in zip(numbers, ranks, strict=True) if rank == highest)
        text = ", ".join(dict.fromkeys(names))
        return text if len(text) <= MAX_SYMBOL_LENGTH else f"{text[: MAX_SYMBOL_LENGTH - 1]}…"

    def at_jump(self, symbol: str, time_ns: int, bar_start_ns: int | None = None) -> str:
        """The `label` of what came in the minute before a jump, or in and before the bar that ended then."""
        first_ns, last_ns = (
            (time_ns, time_ns + _JUMP_BEFORE_NS) if bar_start_ns is None else (bar_start_ns, time_ns - 1)
        )
        return self.label(self.between(first_ns - _JUMP_AFTER_NS, last_ns), symbol)

    def columns(self, from_s: int = -(2**63)) -> list[list[Any]]:
        """The releases from that time on, as plain lists from which `from_columns` makes them again."""
        first = int(self.time_s.searchsorted(from_s))
        times, importance = (self.rows[name][first:].tolist() for name in ("time_s", "importance"))
        return [times, self.names[first:], self.currencies[first:], importance]

    @classmethod
    def from_columns(cls, columns: list[list[Any]]) -> Self:
        time_s, names, currencies, importance = columns
        return cls(np.array(time_s, np.int64) * 10**9, names, currencies, importance)

    def __len__(self) -> int:
        return len(self.rows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, News) and (self is other or self.columns() == other.columns())

    def __hash__(self) -> int:
        return hash(self.rows.tobytes())


def _texts(column: Any) -> list[str]:
    return [value.strip() if isinstance(value, str) else "" for value in column.to_list()]
