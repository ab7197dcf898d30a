"""Put the bars of many files into one stream in the order of their ends."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_replay.bars.finishing import BarFacts, finished
from streamvol_replay.bars.reading import BarFile
from streamvol_replay.data_file import ReadAgainError
from streamvol_replay.merge import FileGroup, read_each, refuse_unnamed_instruments
from streamvol_replay.options import ReadOptions
from streamvol_replay.report import Report
from streamvol_replay.rolls import find_rolls

_START, _END = pl.col("start").to_physical(), pl.col("end").to_physical()


class MergedBars(FileGroup):
    """Bar files as one stream, in bounded memory. Bars that several files hold come once.

    `paths` may hold what `open_file` gave, and their order does not matter. A file without rows, or without
    the symbol that was asked for, is passed over if others have bars.
    """

    files: list[BarFile]

    def __init__(self, paths: Sequence[Path | str | BarFile], options: ReadOptions) -> None:
        files = [each if isinstance(each, BarFile) else BarFile(each, options) for each in paths]
        distinct = {str(file.path.resolve()): file for file in files}
        self.files, self.report = [distinct[name] for name in sorted(distinct)], Report()
        self._options, self._has_adjusted = options, False
        if not files:
            raise InputError("name at least one bar file")

    def chunks(self) -> Iterator[pl.DataFrame]:
        """Frames as `read_bars` gives them. Every file is parsed, to a temporary file, before the first."""
        self.report = Report()
        if len(self.files) == 1:
            yield from self.files[0].chunks()
        else:
            with suppress(ReadAgainError):
                yield from self._merged()
            if not self.report.ticks:
                yield from self._merged()
        self.report.progress = 1.0

    def read(self) -> pl.DataFrame:
        """All the chunks as one frame."""
        return pl.concat(self.chunks(), rechunk=True)

    @property
    def progress(self) -> float:
        """The share of the files parsed, until the first chunk. From then on, that of the bars."""
        return self.report.progress or sum(file.report.progress for file in self.files) / len(self.files)

    def _merged(self) -> Iterator[pl.DataFrame]:
        self.report = Report()
        return finished(self._rows(), self.report, BarFacts(), self._options)

    def _rows(self) -> Iterator[pl.DataFrame]:
        yield from read_each(self.files, lambda file: map(_as_rows, file.chunks()))
        refuse_unnamed_instruments(
            [file.path for file in self.files if file.report.ticks and file.is_unnamed]
        )
        self.report.has_noted_leaps = any(file.report.has_noted_leaps for file in self.files)
        if not self._options.leaps:
            self._adjust_rolls()

    def _adjust_rolls(self) -> None:
        """A roll between two files changes the prices of the earlier, which must then be read again."""
        is_settled = bool(self._options.symbol_column)
        rolls = find_rolls([file.contracts for file in self.files], is_settled=is_settled)
        if not self._has_adjusted and any(factors is not None for factors in rolls.factors):
            for file, factors in zip(self.files, rolls.factors, strict=True):
                file.adjust_by(factors)
            self._has_adjusted = True
            raise ReadAgainError
        for note in rolls.notes:
            self.report.assume(note)


def _as_rows(bars: pl.DataFrame) -> pl.DataFrame:
    """Finished bars as a `BarConverter` gives them."""
    volume = pl.col("volume") if "volume" in bars.columns else pl.lit(None, pl.Float64)
    return bars.select(
        "symbol",
        "open",
        "high",
        "low",
        time=_START,
        is_end=False,
        length=_END - _START,
        price="close",
        volume=volume,
    ).with_columns(pl.col(pl.Float64).fill_null(np.nan))
