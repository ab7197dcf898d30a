"""A calendar of releases: when each is due and what it is called, and never how it came out."""

import os
import warnings
import zlib
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any, Self

import numpy as np

from streamvol.core.inputs import Times, as_prices, require_each, table_column
from streamvol.core.records import Record
from streamvol.core.times import TimeReader
from streamvol_connectors.errors import InputError

IMPORTANCES = 4
MOST_RELEASES = 1_000_000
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

    @classmethod
    def of(cls, table: Any, zone: tzinfo) -> Self:
        """From a file, or a frame as `read_news` gives it. Times without a zone are in `zone`."""
        if isinstance(table, cls):
            return table
        if isinstance(table, str | os.PathLike):
            news, notes = cls.read(Path(table), None, str(zone))
            for note in notes:
                warnings.warn(note, stacklevel=2)
            return news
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
    def read(cls, path: Path, tz: str | None, market_tz: str | None) -> tuple[Self, list[str]]:
        """A file's releases and the reader's notes. `market_tz` is for times that tell no zone."""
        from streamvol_replay.news.reading import read_calendar
        from streamvol_replay.options import ReadOptions

        table, notes = read_calendar(path, ReadOptions(tz=tz, market_tz=market_tz))
        return cls.of(table, UTC), notes

    def columns(self, from_s: int = -(2**63)) -> list[list[Any]]:
        """The releases from that time on, as plain lists from which `from_columns` makes them again."""
        first = int(np.searchsorted(self.rows["time_s"], from_s))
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
