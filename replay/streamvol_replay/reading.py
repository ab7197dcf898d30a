"""Tick files in, time-ordered frames out.

formats (bytes to tables) -> layout (roles of columns) -> conversion -> ordering -> pricing
"""

import datetime as dt
import errno
import io
import sys
import tempfile
import warnings
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Literal, cast

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_replay.conversion import Converter, Findings
from streamvol_replay.formats.archives import Member, members
from streamvol_replay.formats.detection import open_table
from streamvol_replay.formats.pipes import copy_pipe
from streamvol_replay.formats.table import BarsError, NotATableError, NoTicksError
from streamvol_replay.formats.text import STRAY_BYTES_NOTE
from streamvol_replay.levels import watched
from streamvol_replay.options import ReadOptions
from streamvol_replay.ordering import OutOfOrderError, checked, in_time_order
from streamvol_replay.parts import names_of, sheet_names, sheets_with_ticks
from streamvol_replay.pricing import priced
from streamvol_replay.report import Report

__all__ = ["BarsError", "NoTicksError", "OutOfOrderError", "SymbolNotFoundError", "TickFile", "read_ticks"]


class SymbolNotFoundError(NoTicksError):
    """A file has ticks, but none of the symbol that was asked for."""


class _ReadAgainError(Exception):
    """The end of a file has shown how its start should have been read."""


class TickFile:
    """A file of ticks in any layout that can be worked out; `-` is standard input.

    Each reading starts a new `report`. Whatever is wrong with the file raises `InputError`.
    """

    def __init__(self, path: str | Path, options: ReadOptions | None = None) -> None:
        self.path, self.options, self.report = Path(path), options or ReadOptions(), Report()
        self._is_stdin = str(path) == "-"
        self._full_path = "" if self._is_stdin else self.path.absolute().as_posix()
        self._copy: Path | None = None
        self._symbols_seen: set[str] = set()
        self._findings: dict[int, Findings] = {}
        if not self._is_stdin and not self.path.exists():
            raise InputError(f"{path}: no such file")
        if not self._is_stdin and self.path.is_dir():
            raise InputError(f"{path} is a folder; name the files in it")

    @property
    def name(self) -> str:
        """What to call the file in a message."""
        return "standard input" if self._is_stdin else str(self.path)

    def chunks(self, *, assume_ordered: bool = False) -> Iterator[pl.DataFrame]:
        """Frames of `symbol`, `time` (ns, UTC) and `price`, in time order throughout, in bounded memory.

        The last row of a file may be its oldest, so all of it is parsed, to a temporary file, before the
        first chunk. With `assume_ordered` chunks come at once, and a step back raises `OutOfOrderError`.
        So does a finding that changes the chunks already given, such as a second instrument.
        """
        try:
            while True:
                report = self.report = Report()
                with suppress(_ReadAgainError):
                    rows = self._rows(report)
                    ordered = checked(rows) if assume_ordered else in_time_order(rows, report)
                    yield from watched(priced(ordered, report), report)
                    break
                if report.ticks:
                    raise OutOfOrderError("its last rows change how the first are read; drop assume_ordered")
            if not report.ticks:
                raise self._no_ticks(report)
        except InputError as error:
            raise type(error)(f"{self.name}: {error}") from error.__cause__
        except OSError as error:
            cause = (
                f"{error.strerror} (temporary files go to $TMPDIR)"
                if error.errno == errno.ENOSPC
                else error.strerror
            )
            raise InputError(f"{self.name}: {cause}") from error
        report.progress = 1.0

    def read(self) -> pl.DataFrame:
        """All the chunks as one frame."""
        try:
            return pl.concat(self.chunks(assume_ordered=True), rechunk=True)
        except OutOfOrderError:
            pass
        return pl.concat(self.chunks(), rechunk=True)

    def _rows(self, report: Report) -> Iterator[pl.DataFrame]:
        known = dict(self._findings)
        with members(self._regular_file(), report, self.options.sheet) as parts:
            if is_workbook := bool(parts[0].sheet):
                parts = sheets_with_ticks(parts, self._full_path, self.options, report)
            columns: set[str] | None = None
            for place, member in enumerate(parts):
                for ticks in self._rows_of(member, place, report, is_alone=len(parts) == 1):
                    columns = columns or set(ticks.columns)
                    if columns != set(ticks.columns):
                        raise InputError(
                            f"its sheets have different layouts; choose with --sheet: {sheet_names(parts)}"
                            if is_workbook
                            else "the archive holds files of different layouts; unpack it first"
                        )
                    yield ticks
        if self._findings != known:
            raise _ReadAgainError

    def _rows_of(
        self, member: Member, place: int, report: Report, *, is_alone: bool
    ) -> Iterator[pl.DataFrame]:
        names = names_of(member, self._full_path, self.options, is_alone=is_alone)
        # One file of an archive may hold one instrument only, and not show the column that the others do.
        learned = [self._findings.get(place, Findings()), *self._findings.values()]
        with ExitStack() as stack:
            try:
                table = stack.enter_context(open_table(member, self.options.encoding))
                symbols = (each.symbol for each in learned if set(each.symbol) <= set(table.sample.columns))
                findings = Findings(next(filter(None, symbols), ()), learned[0].session)
                converter = Converter(table, names, self.options, report, findings)
            except InputError as error:
                if is_alone and STRAY_BYTES_NOTE in report.guesses:
                    raise type(error)(f"{error}. The text is not UTF-8: is --encoding needed?") from None
                if is_alone:
                    raise
                if not isinstance(error, NotATableError | NoTicksError) and "_orderbook_" not in names[0]:
                    raise InputError(f"{excerpt(names[0])}: {error}") from error.__cause__
                report.warn(f"{excerpt(names[0])} in the archive holds no ticks, and was left out")
                return
            report.format = (
                "workbook" if member.sheet else " in ".join((table.format, *reversed(member.packing)))
            )
            report.layout, report.columns = converter.layout.vendor.name, converter.layout.described()
            report.kind = "quotes" if converter.layout.has_quotes else "trades"
            if member.sheet and not is_alone and not converter.layout.symbol and names[0] == member.sheet:
                report.assume(
                    "each sheet was taken as the instrument that it is named for; --symbol overrules"
                )
            yield from converter.frames()
            self._symbols_seen.update(converter.symbols.names())
            if converter.findings != findings:
                self._findings[place] = converter.findings

    def _regular_file(self) -> Path:
        """The file itself, or a copy if it is a pipe, which can be read only once."""
        if not self._is_stdin and self.path.is_file():
            return self.path
        if self._copy is None:
            if self._is_stdin and (sys.stdin is None or sys.stdin.isatty()):
                raise InputError("nothing is piped in; name a file")
            with ExitStack() as stack:
                pipe = sys.stdin.buffer if self._is_stdin else stack.enter_context(self.path.open("rb"))
                copy = stack.enter_context(tempfile.NamedTemporaryFile(prefix="streamvol-", delete=False))
                weakref.finalize(self, Path(copy.name).unlink, missing_ok=True)
                copy_pipe(cast("io.BufferedIOBase", pipe), copy)
            self._copy = Path(copy.name)
        return self._copy

    def _no_ticks(self, report: Report) -> InputError:
        if report.skipped["other_symbol"] and self.options.symbol not in self._symbols_seen:
            others = excerpt(", ".join(sorted(self._symbols_seen)))
            return SymbolNotFoundError(f"it has no ticks of --symbol {self.options.symbol}, only of {others}")
        return InputError(
            "; ".join(["it has no usable ticks", *report.warnings[:1], report.skipped_text()]).rstrip("; ")
        )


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
) -> pl.DataFrame:
    """A file's ticks as `symbol`, `time` (ns, UTC) and `price`, stably sorted by time.

    Keywords are needed only for what the file does not tell, and an `InputError` names the one to give.
    Every guess, every sign of damage and the loss of 1% of the rows or more is issued as a warning.
    A column is given by its name, or by its number from 1.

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
    )
    file = TickFile(path, options)
    ticks = file.read()
    for note in file.report.warnings + file.report.guesses + file.report.notable_loss():
        warnings.warn(f"{file.name}: {note}", stacklevel=2)
    return ticks
