"""What the readers of ticks and of bars share: a file's parts, their rows, and its name in errors."""

import errno
import io
import sys
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Self, cast

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_replay.conversion import Converter, Findings
from streamvol_replay.damage import refuse_damage
from streamvol_replay.formats.archives import Member, members
from streamvol_replay.formats.detection import open_table
from streamvol_replay.formats.pipes import copy_pipe
from streamvol_replay.formats.table import NotATableError, NoTicksError, Table
from streamvol_replay.formats.text import STRAY_BYTES_NOTE
from streamvol_replay.options import ReadOptions
from streamvol_replay.ordering import OutOfOrderError
from streamvol_replay.parts import names_of, sheet_names, sheets_with_ticks
from streamvol_replay.report import Report
from streamvol_replay.rolls import find_rolls
from streamvol_replay.splits import parse_splits, without_splits


class SymbolNotFoundError(NoTicksError):
    """A file has ticks, but none of the symbol that was asked for."""


class ReadAgainError(Exception):
    """The end of a file has shown how its start should have been read."""


class DataFile(ABC):
    """A file of ticks or of bars, as `holds` says; `-` is standard input.

    Each reading starts a new `report`. Whatever is wrong with the file raises `InputError`.
    """

    holds: str
    factors: pl.DataFrame | None = None
    """What each contract's prices are multiplied by, if a symbol rolls."""
    _has_given_factors = _are_rolls_known = False

    def __init__(self, path: str | Path, options: ReadOptions | None = None) -> None:
        self.path, self.options, self.report = Path(path), options or ReadOptions(), Report()
        self._is_stdin = str(path) == "-"
        self._full_path = "" if self._is_stdin else self.path.absolute().as_posix()
        self._copy: Path | None = None
        self._copys_owner: DataFile | None = None
        self.symbols_seen: set[str] = set()
        self.is_unnamed = False
        """Whether neither a column, the path nor a flag has named the instrument."""
        self._findings: dict[int, Findings] = {}
        self.contracts: list[pl.DataFrame] = []
        """The `Contracts.spans` of the tables that have any."""
        if not self._is_stdin and not self.path.exists():
            raise InputError(f"{path}: no such file")
        if not self._is_stdin and self.path.is_dir():
            raise InputError(f"{path} is a folder; name the files in it")

    @classmethod
    def taking_over(cls, other: "DataFile") -> Self:
        """A reader of the same file, which has the copy that `other` made if that is a pipe."""
        file = cls(other.path, other.options)
        file._copy, file._copys_owner = other._copy, other
        return file

    @property
    def name(self) -> str:
        """What to call the file in a message."""
        return "standard input" if self._is_stdin else str(self.path)

    def adjust_by(self, factors: pl.DataFrame | None) -> None:
        """From now on use these `factors`, in place of those that the file's own rolls give."""
        self.factors, self._has_given_factors = factors, True

    @abstractmethod
    def _converter(self, table: Table, names: list[str], report: Report, findings: Findings) -> Converter:
        """What reads one table."""

    def _finished(
        self, finish: Callable[[Iterator[pl.DataFrame], Report], Iterator[pl.DataFrame]]
    ) -> Iterator[pl.DataFrame]:
        """What `finish` makes of the converted rows. It counts what it gives in the report's `ticks`."""
        try:
            while True:
                report = self.report = Report()
                with suppress(ReadAgainError):
                    yield from finish(self._rows(report), report)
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

    def _until_rolls_are_known(self, rows: Iterator[pl.DataFrame], report: Report) -> Iterator[pl.DataFrame]:
        """`rows` up to the first roll that is not yet adjusted. Then the rest is only searched for more."""
        if self._has_given_factors or self.options.leaps:
            yield from rows
            return
        has_met_a_roll = False
        for frame in rows:
            if not (self._are_rolls_known or has_met_a_roll):
                has_met_a_roll = bool(find_rolls([self.contracts[-2:]], is_settled=True).notes)
            if not has_met_a_roll:
                yield frame
        rolls = find_rolls([self.contracts], is_settled=bool(self.options.symbol_column))
        is_new = not self._are_rolls_known and (has_met_a_roll or bool(rolls.notes))
        self.factors, self._are_rolls_known = rolls.factors[0], True
        if is_new:
            raise ReadAgainError
        for note in rolls.notes:
            report.assume(note)

    def _chosen(self, parts: list[Member], report: Report) -> list[Member]:
        """The parts that are to be read."""
        if not parts[0].sheet:
            return parts

        def probe(table: Table, names: list[str]) -> Converter:
            return self._converter(table, names, Report(), Findings())

        return sheets_with_ticks(parts, self._full_path, self.options, report, probe)

    def _rows(self, report: Report) -> Iterator[pl.DataFrame]:
        known, self.contracts = dict(self._findings), []
        with members(self._regular_file(), report, self.options.sheet) as parts:
            parts, is_workbook = self._chosen(parts, report), bool(parts[0].sheet)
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
            raise ReadAgainError
        refuse_damage(report)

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
                findings = replace(learned[0], symbol=next(filter(None, symbols), ()))
                converter = self._converter(table, names, report, findings)
            except InputError as error:
                if is_alone and STRAY_BYTES_NOTE in report.guesses:
                    raise type(error)(f"{error}. The text is not UTF-8: is --encoding needed?") from None
                if is_alone:
                    raise
                if not isinstance(error, NotATableError | NoTicksError) and "_orderbook_" not in names[0]:
                    raise type(error)(f"{excerpt(names[0])}: {error}") from error.__cause__
                report.warn(f"{excerpt(names[0])} in the archive holds no {self.holds}, and was left out")
                return
            report.format = (
                "workbook" if member.sheet else " in ".join((table.format, *reversed(member.packing)))
            )
            report.layout, report.columns = converter.layout.vendor.name, converter.layout.described()
            report.kind, self.is_unnamed = converter.layout.kind, converter.is_unnamed
            if member.sheet and not is_alone and not converter.layout.symbol and names[0] == member.sheet:
                report.assume(
                    "each sheet was taken as the instrument that it is named for; --symbol overrules"
                )
            converter.factors = self.factors
            earlier, splits = self.contracts, parse_splits(self.options.splits) if self.options.splits else []
            for frame in converter.frames():
                if converter.contracts.spans is not None:
                    self.contracts = [*earlier, converter.contracts.spans]
                yield without_splits(frame, splits, self.options.market_tz or report.market_zone)
            self.symbols_seen.update(converter.symbol_names())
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
        if report.skipped["other_symbol"] and self.options.symbol not in self.symbols_seen:
            others = excerpt(", ".join(sorted(self.symbols_seen)))
            return SymbolNotFoundError(
                f"it has no {self.holds} of --symbol {self.options.symbol}, only of {others}"
            )
        return InputError(
            "; ".join([f"it has no usable {self.holds}", *report.warnings[:1], report.skipped_text()]).rstrip(
                "; "
            )
        )
