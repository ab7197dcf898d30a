"""Past ticks or bars, from a frame or from files, as a stream of columns."""

import os
import warnings
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl

from streamvol.core.bars import is_bars
from streamvol.core.inputs import table_column
from streamvol.engine.frames import Prices
from streamvol.engine.market import Calendars, market_settings
from streamvol.engine.settings import EngineSettings
from streamvol_connectors.errors import InputError
from streamvol_replay.bars.reading import read_bars
from streamvol_replay.opening import merge_one_kind
from streamvol_replay.options import ReadOptions


class Files:
    """Files of ticks, or of bars. Each pass over them gives chunks that follow one another in time."""

    def __init__(self, paths: Sequence[Path | str], options: ReadOptions) -> None:
        if not paths:
            raise InputError("name at least one file of ticks or bars")
        self.merged = merge_one_kind(paths, options)
        self.holds = self.merged.holds
        # The first pass begins here, since only the rows tell the files' zone.
        first = next(chunks := self.merged.chunks())
        self.first = prices_of(first)
        self._first_pass = [chain([first], chunks)]

    def frames(self) -> Iterator[pl.DataFrame]:
        return self._first_pass.pop() if self._first_pass else self.merged.chunks()

    def __iter__(self) -> Iterator[Prices]:
        return map(prices_of, self.frames())

    def settings(self, tz: str | None, calendar: Calendars, **settings: Any) -> EngineSettings:
        """Unless these name the market's zone, it is that in which the files gave their times."""
        if tz is None and not isinstance(calendar, str) and not settings.get("trading_hours"):
            tz = self.merged.market_zone
        return market_settings(tz, calendar, **settings)


History = Files | list[Prices]


def open_history(
    data: Any, tz: str | None, calendar: Calendars, **settings: Any
) -> tuple[History, EngineSettings]:
    """`data` is a frame, a path or a list of paths. Times without a zone are the market's."""
    market = market_settings(tz, calendar, **settings)
    paths, market_tz = data if isinstance(data, list | tuple) else [data], market.common_zone() or tz
    if all(isinstance(path, str | os.PathLike) for path in paths):
        files = Files(paths, ReadOptions(market_tz=market_tz, rolls_for=market.rolls_for))
        return files, files.settings(tz, calendar, **settings)
    has_levels = getattr(getattr(data, "columns", None), "nlevels", 1) > 1
    if has_levels or (is_bars(data) and any(table_column(data, edge) is None for edge in ("start", "end"))):
        data = read_bars(data, market_tz=market_tz)  # as yfinance and ccxt give them
    return [prices_of(data, market)], market


def prices_of(frame: Any, market: EngineSettings | None = None) -> Prices:
    """`market` is needed only for times without a zone."""
    return (Prices.of_bars if is_bars(frame) else Prices.of_ticks)(frame, market or EngineSettings())


def first_of(history: History) -> Prices:
    return history.first if isinstance(history, Files) else history[0]


def named_zone(history: History) -> tzinfo | None:
    """The zone of the prices' times, or None if they named none."""
    if isinstance(history, Files) and any(file.report.has_guessed_zone for file in history.merged.files):
        return None
    return first_of(history).zone


def symbols_of(history: History) -> list[str]:
    """In alphabetical order. Files are read through for it."""
    return sorted({symbol for chunk in history for symbol in chunk.symbols})


def warn_of_reading(history: History) -> None:
    """Pass the reader's notes on to the user's own line, as `read_ticks` does."""
    for note in history.merged.warnings if isinstance(history, Files) else ():
        warnings.warn(note, stacklevel=3)


def is_pandas(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "pandas"
