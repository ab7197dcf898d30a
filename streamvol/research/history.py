"""Past ticks or bars, from a frame or from files, as a stream of columns."""

import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from streamvol.core.bars import is_bars
from streamvol.core.inputs import table_column
from streamvol.engine.frames import Prices
from streamvol.engine.settings import EngineSettings
from streamvol_connectors.errors import InputError
from streamvol_replay.bars.merge import MergedBars
from streamvol_replay.bars.reading import BarFile, open_file, read_bars
from streamvol_replay.merge import MergedFiles
from streamvol_replay.options import ReadOptions


class Files:
    """Files of ticks, or of bars. Each pass over them gives chunks that follow one another in time."""

    def __init__(self, paths: Sequence[Path | str], options: ReadOptions, settings: EngineSettings) -> None:
        if not paths:
            raise InputError("name at least one file of ticks or bars")
        files = [open_file(path, options) for path in paths]
        bars = [file for file in files if isinstance(file, BarFile)]
        ticks = [file for file in files if not isinstance(file, BarFile)]
        if bars and ticks:
            raise InputError(f"{bars[0].name} holds bars and {ticks[0].name} holds ticks; give one kind")
        self.holds = files[0].holds
        self.merged = MergedBars(bars, options) if bars else MergedFiles(ticks, options)
        self._settings = settings

    def __iter__(self) -> Iterator[Prices]:
        return (_prices_of(chunk, self._settings) for chunk in self.merged.chunks())

    def notes(self) -> list[str]:
        """What the reader assumed or skipped, once the files have been read."""
        skipped = self.merged.skipped.most_common()
        return [*self.merged.warnings, *(f"skipped {count:,} rows: {reason}" for reason, count in skipped)]


History = Files | list[Prices]


def history_of(data: Any, settings: EngineSettings, tz: str | None) -> History:
    """`data` is a frame, a path or a list of paths. Files' times without a zone are the market's."""
    paths = data if isinstance(data, list | tuple) else [data]
    market_tz = settings.common_zone() or tz
    if all(isinstance(path, str | os.PathLike) for path in paths):
        return Files(paths, ReadOptions(market_tz=market_tz), settings)
    has_levels = getattr(getattr(data, "columns", None), "nlevels", 1) > 1
    if has_levels or (is_bars(data) and any(table_column(data, edge) is None for edge in ("start", "end"))):
        data = read_bars(data, market_tz=market_tz)  # as yfinance and ccxt give them
    return [_prices_of(data, settings)]


def symbols_of(history: History) -> list[str]:
    """In alphabetical order. Files are read through for it."""
    return sorted({symbol for chunk in history for symbol in chunk.symbols})


def warn_of_reading(history: History) -> None:
    """Pass the reader's notes on to the user's own line, as `read_ticks` does."""
    for note in history.merged.warnings if isinstance(history, Files) else ():
        warnings.warn(note, stacklevel=3)


def is_pandas(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "pandas"


def _prices_of(frame: Any, settings: EngineSettings) -> Prices:
    return (Prices.of_bars if is_bars(frame) else Prices.of_ticks)(frame, settings)
