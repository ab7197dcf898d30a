"""Tick files in, time-ordered frames out.

formats (bytes to tables) -> layout (roles of columns) -> conversion -> ordering -> pricing
"""

import datetime as dt
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import polars as pl

from streamvol_replay.conversion import Converter, Findings
from streamvol_replay.damage import finely_timed
from streamvol_replay.data_file import DataFile, SymbolNotFoundError
from streamvol_replay.formats.table import BarsError, NoTicksError, Table
from streamvol_replay.levels import watched
from streamvol_replay.options import ReadOptions
from streamvol_replay.ordering import OutOfOrderError, checked, in_time_order
from streamvol_replay.pricing import priced
from streamvol_replay.report import Report

__all__ = ["BarsError", "NoTicksError", "OutOfOrderError", "SymbolNotFoundError", "TickFile", "read_ticks"]


class TickFile(DataFile):
    """A file of ticks in any layout that can be worked out."""

    holds = "ticks"

    def chunks(self, *, assume_ordered: bool = False, with_ids: bool = False) -> Iterator[pl.DataFrame]:
        """Frames of `symbol`, `time` (ns, UTC) and `price`, in time order throughout, in bounded memory.

        The last row of a file may be its oldest, so all of it is parsed, to a temporary file, before the
        first chunk. With `assume_ordered` chunks come at once, and a step back raises `OutOfOrderError`.
        So does a finding that changes the chunks already given, such as a second instrument or a roll.
        `with_ids` adds each trade's `id`, which is 0 or less where it has none.
        """

        def finish(rows: Iterator[pl.DataFrame], report: Report) -> Iterator[pl.DataFrame]:
            rows = self._until_rolls_are_known(finely_timed(rows), report)
            ordered = checked(rows) if assume_ordered else in_time_order(rows, report)
            ticks = priced(ordered, report, with_ids=with_ids, keeps_stubs=bool(self.options.leaps))
            if self.options.leaps or self._has_given_factors:
                return (each.drop("bid", "ask", strict=False) for each in ticks)
            return watched(ticks, report, self.options.rolls_for)

        return self._finished(finish)

    def read(self) -> pl.DataFrame:
        """All the chunks as one frame."""
        try:
            return pl.concat(self.chunks(assume_ordered=True), rechunk=True)
        except OutOfOrderError:
            pass
        return pl.concat(self.chunks(), rechunk=True)

    def _converter(self, table: Table, names: list[str], report: Report, findings: Findings) -> Converter:
        return Converter(table, names, self.options, report, findings)


def read_ticks(
    path: str | Path,
    tz: str | None = None,
    date: dt.date | str | None = None,
    *,
    symbol: str | None = None,
    time_column: str | None = None,
    price_column: str | None = None,
    symbol_column: str | None = None,
    time_unit: Literal["s", "ms", "us", "ns", "hhmmss", "excel", "dotnet"] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    price_scale: float | None = None,
    decimal: Literal["point", "comma", "8ths", "32nds", "64ths"] | None = None,
    encoding: str | None = None,
    epochs: Literal["utc", "local"] | None = None,
    session_date: Literal["first", "last", "calendar"] | None = None,
    sides: Literal["quotes", "trades"] | None = None,
    sheet: str | None = None,
    leaps: Literal["keep"] | None = None,
    splits: str | None = None,
) -> pl.DataFrame:
    """A file's ticks as `symbol`, `time` (ns, UTC) and `price`, stably sorted by time.

    Keywords are needed only for what the file does not tell, and an `InputError` names the one to give.
    Every guess, every sign of damage and the loss of 1% of the rows or more is issued as a warning.
    A column is given by its name, or by its number from 1. If a symbol rolls to another contract, `price` is
    as traded and `adjusted_price` is without the step; estimators that are given the frame use the latter.

    Args:
        path: Delimited text, JSON, Parquet, Arrow, DBN or a workbook, perhaps compressed.
        tz: The zone of times that name none, such as "America/New_York".
        date: The first day of a file that has only times of day.
        symbol: Names the instrument of a file without symbols, and otherwise picks one.
        time_column: One column, or several, as in "date,time".
        price_column: One column, or "bid,ask" for their mid.
        symbol_column: One column, or several, as in "symbol,expiry".
        time_unit: The unit of numeric times.
        date_order: How to read 01/02/03.
        price_scale: Multiplies the prices.
        decimal: The decimal mark of prices, or the fractions in which they are quoted.
        encoding: The text's encoding, such as "cp932".
        epochs: "local" if epochs count the wall clock of `tz`, as some brokers' do.
        session_date: Which day of a session that passes midnight its date is; "calendar" moves no row.
        sides: What rows that are marked bid or ask are.
        sheet: The one sheet of a workbook to read, by name or number.
        leaps: "keep" takes every leap in price as true: none is refused, and no roll is adjusted.
        splits: Those to take out of the earlier prices, as in "NVDA@2024-06-10=10:1,GE@2021-08-02=1:8".
    """
    options = ReadOptions(
        tz=tz,
        date=date,
        symbol=symbol,
        time_column=time_column,
        price_column=price_column,
        symbol_column=symbol_column,
        time_unit=time_unit,
        date_order=date_order,
        price_scale=price_scale,
        decimal=decimal,
        encoding=encoding,
        epochs=epochs,
        session_date=session_date,
        sides=sides,
        sheet=None if sheet is None else str(sheet),
        leaps=leaps,
        splits=splits,
    )
    file = TickFile(path, options)
    ticks = file.read()
    for note in file.report.warnings + file.report.guesses + file.report.notable_loss():
        warnings.warn(f"{file.name}: {note}", stacklevel=2)
    if file.factors is None:
        return ticks
    file.adjust_by(None)
    return file.read().with_columns(adjusted_price=ticks["price"])
