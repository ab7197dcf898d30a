"""Bar files in, frames in the order of `end` out.

formats (bytes to tables) -> wide -> layout (roles of columns) -> conversion -> finishing
"""

import datetime as dt
import os
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_replay.bars.conversion import BarConverter
from streamvol_replay.bars.file_names import named_length, named_symbol
from streamvol_replay.bars.finishing import BarFacts, finished
from streamvol_replay.bars.frames import as_polars
from streamvol_replay.bars.refusals import TicksError
from streamvol_replay.conversion import Findings
from streamvol_replay.data_file import DataFile
from streamvol_replay.formats.archives import Member, members
from streamvol_replay.formats.detection import open_table
from streamvol_replay.formats.table import NotATableError, NoTicksError, Table
from streamvol_replay.options import ReadOptions
from streamvol_replay.parts import names_of
from streamvol_replay.reading import TickFile
from streamvol_replay.report import Report


class BarFile(DataFile):
    """A file of bars in any layout that can be worked out. Its report's `ticks` counts the bars."""

    holds = "bars"

    def __init__(self, path: str | Path, options: ReadOptions | None = None) -> None:
        super().__init__(path, options)
        self.facts = BarFacts()

    def chunks(self) -> Iterator[pl.DataFrame]:
        """Frames as `read_bars` gives them, in the order of `end` throughout, in bounded memory.

        All of the file is parsed, to a temporary file, before the first chunk.
        """
        self.facts = BarFacts()

        def finish(rows: Iterator[pl.DataFrame], report: Report) -> Iterator[pl.DataFrame]:
            rows = self._until_rolls_are_known(rows, report)
            return finished(rows, report, self.facts, self.options)

        return self._finished(finish)

    def read(self) -> pl.DataFrame:
        """All the chunks as one frame."""
        return pl.concat(self.chunks(), rechunk=True)

    def holds_bars(self) -> bool:
        """Whether the first rows of the file's first table are bars, even such as will be refused."""
        if self.options.stamped:
            return True
        if self.options.price_column:
            return self.options.price_column.count(",") == 3
        try:
            with members(self._regular_file(), Report(), self.options.sheet) as parts:
                verdicts = (self._are_bars(member) for member in parts)
                return next((each for each in verdicts if each is not None), False)
        except (InputError, OSError):
            return False  # The tick reader will name the fault.

    def _are_bars(self, member: Member) -> bool | None:
        names = names_of(member, self._full_path, self.options, is_alone=True)
        try:
            with open_table(member, self.options.encoding) as table:
                try:
                    self._converter(table, names, Report(), Findings())
                except InputError as error:
                    if isinstance(error, TicksError | NotATableError | NoTicksError):
                        raise
                return True
        except (NotATableError, NoTicksError):
            return None

    def _converter(self, table: Table, names: list[str], report: Report, findings: Findings) -> BarConverter:
        return BarConverter(table, names, self.options, report, findings)

    def _chosen(self, parts: list[Member], report: Report) -> list[Member]:
        """Of an archive's files for one symbol, those with the shortest bars. Kraken's has every length."""
        names = [part.entry.filename if part.entry else "" for part in parts]
        named = [(named_symbol(name), named_length(name) or 0) for name in names]
        shortest = dict(sorted((pair for pair in named if pair[1]), key=lambda pair: -pair[1]))
        is_longer = [length > shortest.get(symbol, 0) for symbol, length in named]
        if any(is_longer):
            longer = excerpt(", ".join(name for name, is_out in zip(names, is_longer, strict=True) if is_out))
            report.assume(f"left out of the archive for shorter bars of the same symbol: {longer}")
        kept = [part for part, is_out in zip(parts, is_longer, strict=True) if not is_out]
        return super()._chosen(kept, report)


class _FrameFile(BarFile):
    @property
    def name(self) -> str:
        return "the frame"


def open_file(path: str | Path, options: ReadOptions | None = None) -> TickFile | BarFile:
    """The reader for what a file holds, told from its first rows. A pipe is not lost to the look."""
    bars = BarFile(path, options)
    return bars if bars.holds_bars() else TickFile.taking_over(bars)


def read_bars(
    path: Any,
    tz: str | None = None,
    stamped: Literal["start", "end"] | None = None,
    *,
    date: dt.date | str | None = None,
    symbol: str | None = None,
    **options: Any,
) -> pl.DataFrame:
    """Bars as `symbol`, `start`, `end` (ns, UTC), `open`, `high`, `low`, `close` and perhaps `volume`.

    They are in the order of `end`, then of `symbol`. With closes alone, the other prices are null. Every
    guess, every sign of damage and the loss of 1% of the rows or more is issued as a warning.

    Args:
        path: A file in any format that `read_ticks` takes, or a frame of pandas or polars.
        tz: The zone of times that name none, such as "America/New_York".
        stamped: Whether a bar's time is its "start" or its "end". If neither this nor the file tells, it is
            taken as the start, which cannot look ahead.
        date: The first day of a file that has only times of day.
        symbol: Names the instrument of a file without symbols, and otherwise picks one.
        **options: Other keywords of `read_ticks`. `price_column` is the close, or "open,high,low,close".
    """
    settings = ReadOptions(tz=tz, stamped=stamped, date=date, symbol=symbol, **options)
    if isinstance(path, str | os.PathLike):
        file = BarFile(Path(path), settings)
        bars = file.read()
    else:
        with tempfile.TemporaryDirectory(prefix="streamvol-") as folder:
            as_polars(path).write_ipc(copy := Path(folder, "data.arrow"))
            file = _FrameFile(copy, settings)
            bars = file.read()
    for note in file.report.warnings + file.report.guesses + file.report.notable_loss():
        warnings.warn(f"{file.name}: {note}", stacklevel=2)
    return bars
