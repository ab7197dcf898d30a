"""Put the ticks of many files into one stream in time order."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TypeVar

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.source import TickBatch
from streamvol_replay.chunks import gather_by_symbol
from streamvol_replay.data_file import DataFile
from streamvol_replay.duplicates import without_copies
from streamvol_replay.layout.file_names import telling_folder
from streamvol_replay.levels import watched
from streamvol_replay.options import ReadOptions
from streamvol_replay.ordering import OutOfOrderError, in_time_order
from streamvol_replay.reading import NoTicksError, SymbolNotFoundError, TickFile
from streamvol_replay.report import Report
from streamvol_replay.rolls import find_rolls

_TIME = pl.col("time")
_File = TypeVar("_File", bound=DataFile)
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class _Survey:
    file: TickFile
    first_ns: int
    last_ns: int
    ticks: int
    is_ordered: bool

    @property
    def has_ids(self) -> bool:
        return "trade_id" in self.file.report.columns

    def chunks(self, *, with_ids: bool = False) -> Iterator[pl.DataFrame]:
        return self.file.chunks(assume_ordered=self.is_ordered, with_ids=with_ids)


class FileGroup:
    """What was found in several `files`. `report` has what only all of them together show."""

    files: Sequence[DataFile]
    report: Report

    @property
    def holds(self) -> str:
        """Either "ticks" or "bars"."""
        return self.files[0].holds

    def notes(self) -> list[str]:
        """Everything that a user should hear about each file, and then about all of them."""
        return [
            f"{file.name}: {note}" for file in self.files for note in file.report.notes()
        ] + self.report.notes()

    @property
    def skipped(self) -> Counter[str]:
        """The rows that gave no tick or bar, by reason."""
        return sum((file.report.skipped for file in self.files), self.report.skipped.copy())

    @property
    def market_zone(self) -> str:
        """The zone of the first file's times."""
        return next((file for file in self.files if file.report.ticks), self.files[0]).report.market_zone

    @property
    def warnings(self) -> list[str]:
        """What was assumed or found damaged. A note that many files share is given once."""
        names: dict[str, list[str]] = {}
        for file in self.files:
            for note in (*file.report.assumptions, *file.report.warnings):
                names.setdefault(note, []).append(file.name)
        return (
            [
                f"{first}{f' and {len(rest):,} more' if rest else ''}: {note}"
                for note, (first, *rest) in names.items()
            ]
            + self.report.assumptions
            + self.report.warnings
        )


class MergedFiles(FileGroup):
    """Tick files in time order, with one of them open at a time and in bounded memory.

    Several files are first read through to learn their spans. Those that follow one another are then
    streamed, and only those that overlap are sorted on disk. Ticks of one time come in the order in which
    their files begin, so the order of `paths` does not matter. A file that is named twice counts once, and
    so does a trade that two files hold. A roll between two files is adjusted like one within a file.

    A lone file is sorted on disk too, unless the caller is `restartable`: then it is streamed, and if that
    raises `OutOfOrderError` the caller must discard what it has and call `chunks` again.
    """

    files: list[TickFile]

    def __init__(
        self, paths: Sequence[Path | str | TickFile], options: ReadOptions, *, restartable: bool = False
    ) -> None:
        files = [each if isinstance(each, TickFile) else TickFile(each, options) for each in paths]
        distinct = {str(file.path.resolve()): file for file in files}
        self.files = [distinct[name] for name in sorted(distinct)]
        self.report = Report()
        self._options, self._assume_ordered = options, restartable
        self._surveyed = 0
        self._ticks = self._total_ticks = 0

    def chunks(self, *, with_ids: bool = False) -> Iterator[pl.DataFrame]:
        """Frames of `symbol`, `time` and `price`. `with_ids` is for a lone file, and as in `TickFile`."""
        if len(self.files) > 1:
            yield from self._merged()
            return
        try:
            yield from self.files[0].chunks(assume_ordered=self._assume_ordered, with_ids=with_ids)
        except OutOfOrderError:
            self._assume_ordered = False
            raise

    def read(self) -> pl.DataFrame:
        """All the chunks as one frame."""
        return self._gathered(lambda chunks: pl.concat(chunks, rechunk=True))

    def read_by_symbol(self) -> dict[str, TickBatch]:
        """Each symbol's ticks, in no more memory than their times and prices take."""
        return self._gathered(gather_by_symbol)

    def _gathered(self, gather: Callable[[Iterator[pl.DataFrame]], _Item]) -> _Item:
        with suppress(OutOfOrderError):
            return gather(self.chunks())
        return gather(self.chunks())

    @property
    def progress(self) -> float:
        """The share of the files surveyed, until the first chunk. From then on, that of the ticks."""
        if len(self.files) == 1:
            return self.files[0].report.progress
        return self._ticks / self._total_ticks if self._ticks else self._surveyed / len(self.files)

    def _merged(self) -> Iterator[pl.DataFrame]:
        self.report = Report()
        surveys = sorted(self._surveys(), key=lambda survey: (survey.first_ns, survey.last_ns))
        files = [survey.file for survey in surveys]
        refuse_unnamed_instruments([file.path for file in files if file.is_unnamed])
        self._ticks, self._total_ticks = 0, sum(survey.ticks for survey in surveys)
        chunks = self._in_order(surveys)
        if self._options.leaps:
            return chunks
        self.report.has_blamed_a_column = any(file.report.has_blamed_a_column for file in files)
        self.report.has_noted_leaps = any(file.report.has_noted_leaps for file in files)
        rolls = find_rolls([file.contracts for file in files], is_settled=bool(self._options.symbol_column))
        for file, factors in zip(files, rolls.factors, strict=True):
            file.adjust_by(factors)
        for note in rolls.notes:
            self.report.assume(note)
        return watched(chunks, self.report, self._options.rolls_for)

    def _in_order(self, surveys: list[_Survey]) -> Iterator[pl.DataFrame]:
        for group in _overlapping(surveys):
            for chunk in group[0].chunks() if len(group) == 1 else _interleaved(group, self.report):
                self._ticks += chunk.height
                yield chunk
        self._total_ticks = self._ticks

    def _surveys(self) -> Iterator[_Survey]:
        places = count()

        def survey(file: TickFile) -> Iterator[_Survey]:
            self._surveyed = next(places)
            yield _survey(file)

        return read_each(self.files, survey)


def read_each(files: Sequence[_File], read: Callable[[_File], Iterable[_Item]]) -> Iterator[_Item]:
    """What `read` gives of each file. One without rows, or without the symbol, is refused only if all are."""
    refusals = []
    for file in files:
        try:
            yield from read(file)
        except NoTicksError as refusal:
            refusals.append(refusal)
            if not isinstance(refusal, SymbolNotFoundError):
                file.report.warn(f"it has no {file.holds}, and was left out")
    if len(refusals) == len(files):
        raise refusals[0]


def _survey(file: TickFile) -> _Survey:
    def read(*, is_ordered: bool) -> _Survey:
        times = (chunk["time"].to_physical() for chunk in file.chunks(assume_ordered=is_ordered))
        ends = [(time_ns[0], time_ns[-1]) for time_ns in times if len(time_ns)]
        return _Survey(file, ends[0][0], ends[-1][1], file.report.ticks, is_ordered)

    try:
        return read(is_ordered=True)
    except OutOfOrderError:
        pass
    return read(is_ordered=False)


def _overlapping(surveys: list[_Survey]) -> Iterator[list[_Survey]]:
    group, last_ns = surveys[:1], surveys[0].last_ns
    for survey in surveys[1:]:
        # Pages that were fetched by time share the trades of one instant, which only ids can show.
        if survey.first_ns > last_ns or (survey.first_ns == last_ns and not survey.has_ids):
            yield group
            group = []
        group.append(survey)
        last_ns = max(last_ns, survey.last_ns)
    yield group


def _interleaved(group: list[_Survey], report: Report) -> Iterator[pl.DataFrame]:
    frames = (
        chunk.rename({"id": "trade"}).with_columns(_TIME.to_physical(), file=pl.lit(place, pl.UInt32))
        for place, survey in enumerate(group)
        for chunk in survey.chunks(with_ids=True)
    )
    for ticks in in_time_order(frames, Report()):
        yield without_copies(ticks, report).select("symbol", _TIME.cast(pl.Datetime("ns", "UTC")), "price")


def refuse_unnamed_instruments(paths: Sequence[Path]) -> None:
    """Files that name no instrument are one only if their folders do not tell them apart."""
    folders = {telling_folder(path.absolute().as_posix()).name: path for path in paths}
    if len(folders) > 1:
        first, second, *_ = folders.values()
        raise InputError(
            f"{first} and {second} name no instrument, and lie in different folders; name each "
            "folder for its symbol, in capitals, or give --symbol if all are one instrument"
        )
