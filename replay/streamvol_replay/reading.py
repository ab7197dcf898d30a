"""Tick files in, time-ordered frames out.

formats (bytes to tables) -> layout (roles of columns) -> conversion -> ordering -> pricing
"""

import datetime as dt
import errno
import io
import os
import select
import sys
import tempfile
import warnings
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, cast

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_replay.conversion import Converter
from streamvol_replay.formats.archives import Member, members
from streamvol_replay.formats.detection import open_table
from streamvol_replay.formats.table import NotATableError, NoTicksError
from streamvol_replay.options import ReadOptions
from streamvol_replay.ordering import OutOfOrderError, checked, in_time_order
from streamvol_replay.pricing import priced
from streamvol_replay.report import Report

__all__ = ["NoTicksError", "OutOfOrderError", "SymbolNotFoundError", "TickFile", "read_ticks"]


class SymbolNotFoundError(NoTicksError):
    """A file has ticks, but none of the symbol that was asked for."""


class TickFile:
    """A file of ticks in any layout that can be worked out; `-` is standard input.

    Each reading starts a new `report`. Whatever is wrong with the file raises `InputError`.
    """

    def __init__(self, path: str | Path, options: ReadOptions | None = None) -> None:
        self.path, self.options, self.report = Path(path), options or ReadOptions(), Report()
        self._is_stdin = str(path) == "-"
        self._copy: Path | None = None
        self._symbols_seen: set[str] = set()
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
        """
        report = self.report = Report()
        try:
            rows = self._rows(report)
            yield from priced(checked(rows) if assume_ordered else in_time_order(rows, report), report)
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
        with members(self._regular_file(), report) as parts:
            columns: set[str] | None = None
            for member in parts:
                for ticks in self._rows_of(member, report, is_alone=len(parts) == 1):
                    columns = columns or set(ticks.columns)
                    if columns != set(ticks.columns):
                        raise InputError("the archive holds files of different layouts; unpack it first")
                    yield ticks

    def _rows_of(self, member: Member, report: Report, *, is_alone: bool) -> Iterator[pl.DataFrame]:
        names = [] if self._is_stdin else [self.path.absolute().as_posix()]
        if member.entry:
            names.insert(0, member.entry.filename)
        with ExitStack() as stack:
            try:
                table = stack.enter_context(open_table(member, self.options.encoding))
                converter = Converter(table, names, self.options, report)
            except InputError as error:
                if is_alone:
                    raise
                if not isinstance(error, NotATableError | NoTicksError) and "_orderbook_" not in names[0]:
                    raise InputError(f"{excerpt(names[0])}: {error}") from error.__cause__
                report.warn(f"{excerpt(names[0])} in the archive holds no ticks, and was left out")
                return
            report.format = " in ".join((table.format, *reversed(member.packing)))
            report.layout, report.columns = converter.layout.vendor.name, converter.layout.described()
            report.kind = "trades" if len(converter.layout.prices) == 1 else "quotes"
            yield from converter.frames()
            self._symbols_seen.update(converter.symbols.names())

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
                _copy_pipe(cast("io.BufferedIOBase", pipe), copy)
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
    path: str | Path, tz: str | None = None, date: dt.date | str | None = None, **options: Any
) -> pl.DataFrame:
    """A file's ticks as `symbol`, `time` (ns, UTC) and `price`, stably sorted by time.

    `tz` is the zone of times that name none, and `date` the day of a file that has only times of day.
    Other keywords are the fields of `ReadOptions`. Signs of damage, such as a cut-off last line, are issued
    as warnings, and so is every guess, such as UTC for want of a zone. `TickFile.report` tells the rest.
    """
    file = TickFile(path, ReadOptions(tz=tz, date=date, **options))
    ticks = file.read()
    for note in file.report.warnings + file.report.guesses:
        warnings.warn(f"{file.name}: {note}", stacklevel=2)
    return ticks


def _copy_pipe(pipe: io.BufferedIOBase, copy: IO[bytes]) -> None:
    """Copy to the end, and wait for a silent pipe in a way that Ctrl-C can end.

    A blocked read is restarted by polars' signal handler, and on a thread it holds a lock that Python
    needs in order to exit.
    """
    while True:
        if os.name == "posix":
            with suppress(ValueError):  # no descriptor, or one too high for select
                while not select.select([pipe], [], [], 0.2)[0]:
                    pass
        if not (data := pipe.read1(1 << 20)):
            return
        copy.write(data)
