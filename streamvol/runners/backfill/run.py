"""A whole backfill: read the files that are new, then estimate the days that are out of date."""

import shutil
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

from streamvol.runners.backfill.days import estimate_stretch
from streamvol.runners.backfill.output_folder import OutputFolder, folder_name, name_in_paths
from streamvol.runners.backfill.overlaps import check_overlaps
from streamvol.runners.backfill.packing import cut_into_currency_days, is_packed, pack_file
from streamvol.runners.backfill.packs import read_receipt
from streamvol.runners.backfill.schedule import KEPT_CHECKPOINTS, Day, Stretch, calendar, chains
from streamvol.runners.backfill.seams import check_levels
from streamvol.runners.backfill.workers import ClusterLostError, Submit, Task
from streamvol_connectors.errors import InputError, StreamvolError
from streamvol_replay.layout.file_names import UNNAMED
from streamvol_replay.merge import refuse_unnamed_instruments
from streamvol_replay.options import ReadOptions
from streamvol_replay.reading import SymbolNotFoundError

T = TypeVar("T")

_TASKS_IN_FLIGHT = 2000


@dataclass
class Backfill:
    """One run into an opened folder. What fails is reported through `warn` and counted; the rest goes on."""

    folder: OutputFolder
    submit: Submit
    warn: Callable[[str], None]
    progress: Callable[[str, float], None]
    """Hears the name of the stage, and the share of it that is done."""
    symbols: dict[str, list[Day]] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)
    files_read: int = 0
    days_written: int = 0
    failures: int = 0

    def forget(self, paths: Sequence[Path]) -> None:
        """Drop the ticks that were read from these files."""
        for path in paths:
            try:
                self.folder.pack(path.resolve()).unlink()
            except FileNotFoundError:
                self.warn(f"--forget {path}: the folder holds nothing from {path.resolve()}")

    def read(self, paths: Sequence[Path], options: ReadOptions) -> None:
        """Pack the files that are new or have changed. Raises `InputError` if none has `options.symbol`."""
        for pack in list(self.folder.work.glob("ticks/*")) if self.folder.has_currency_days else ():
            with suppress(StreamvolError):  # A damaged pack may be about to be replaced.
                if not read_receipt(pack).has_currency_days:
                    cut_into_currency_days(self.folder, pack)
        todo = deque(path for path in paths if not is_packed(self.folder, path, options))
        total, lacking, read = len(todo), [], []
        finished = self._run(todo, lambda path: partial(pack_file, self.folder, path, options))
        for done, (path, result) in enumerate(finished, 1):
            if isinstance(result, SymbolNotFoundError):
                lacking.append(result)
            elif isinstance(result, Exception):
                self._fail(str(path), result)
            else:
                self.files_read += 1
                read.append(path)
                for note in result:
                    self.warn(note)
            self.progress("reading", done / total)
        if lacking and len(lacking) == len(paths):
            raise lacking[0]
        self._check_unnamed(paths, read)

    def estimate(self) -> None:
        """Bring the results in line with all the files that the folder has ever read."""
        receipts = [read_receipt(pack) for pack in self.folder.work.glob("ticks/*")]
        self.skipped = sum((Counter(receipt.skipped) for receipt in receipts), Counter())
        self.symbols = calendar(self.folder, receipts, self.warn)
        self._check_names()
        stale = (day for days in self.symbols.values() for day in days if not day.proof)
        check_overlaps(self.folder, stale, self.warn)
        for days in self.symbols.values():
            check_levels(part for day in days for part in day.parts)
        self._remove_orphans()
        todo = deque(deque(chain) for days in self.symbols.values() for chain in chains(self.folder, days))
        total, done = sum(day.ticks for chain in todo for stretch in chain for day in stretch.days), 0
        for chain, result in self._run(todo, lambda chain: partial(estimate_stretch, self.folder, chain[0])):
            stretch = chain.popleft()
            if isinstance(result, Exception):
                self._fail(f"{stretch.days[0].symbol} from {stretch.days[0].date}", result)
                continue
            for day in stretch.days:
                day.proof = result.proofs.get(day.date, day.proof)
                done += day.ticks
            self.days_written += len(result.proofs)
            for note in result.notes:
                self.warn(note)
            self._prune_checkpoints(stretch)
            if chain:
                todo.append(chain)
            self.progress("estimating", done / total)

    def _run(self, todo: deque[T], task_of: Callable[[T], Task]) -> Iterator[tuple[T, Any]]:
        """Yield each item with its task's result or exception. The caller may add to `todo` meanwhile."""
        running: dict[Future[Any], T] = {}
        finished: SimpleQueue[Future[Any]] = SimpleQueue()
        while todo or running:
            while todo and len(running) < _TASKS_IN_FLIGHT:
                future = self.submit(task_of(todo[0]))
                running[future] = todo.popleft()
                future.add_done_callback(finished.put)
            future = finished.get()
            if isinstance(future.exception(), ClusterLostError):
                raise ClusterLostError
            yield running.pop(future), future.exception() or future.result()

    def _fail(self, subject: str, error: Exception) -> None:
        self.failures += 1
        cause = str(error) if isinstance(error, StreamvolError | OSError) else repr(error)
        self.warn(f"failed: {cause}" if subject in cause else f"failed: {subject}: {cause}")

    def _check_unnamed(self, paths: Sequence[Path], just_read: list[Path]) -> None:
        def is_unnamed(path: Path) -> bool:
            with suppress(OSError, StreamvolError):
                return any(piece.symbol == UNNAMED for piece in read_receipt(self.folder.pack(path)).pieces)
            return False

        unnamed = list(filter(is_unnamed, paths))
        try:
            refuse_unnamed_instruments(unnamed)
        except InputError:
            self.forget(
                sorted({*unnamed} & {*just_read})
            )  # or they would stay once their folders are renamed
            raise

    def _check_names(self) -> None:
        for symbol in self.symbols:
            if (name := name_in_paths(symbol)) != symbol:
                self.warn(f"a folder's name cannot hold the symbol {symbol}, so the tables call it {name}")
        spellings = Counter(folder_name(symbol).lower() for symbol in self.symbols)
        twins = [symbol for symbol in self.symbols if spellings[folder_name(symbol).lower()] > 1]
        if twins and self.folder.ignores_case():
            raise InputError(
                f"the symbols {', '.join(twins)} differ only in case, which the file system of "
                f"{self.folder.root} ignores; give --output a folder on another"
            )

    def _remove_orphans(self) -> None:
        """Delete the results of days that were forgotten, or that a file's new flags have moved."""
        for table in self.folder.tables:
            wanted = {
                self.folder.partition(table, day.symbol, day.date).parent
                for days in self.symbols.values()
                for day in days
            }
            for orphan in set((self.folder.root / table).glob("symbol=*/date=*")) - wanted:
                shutil.rmtree(orphan)
                if not any(orphan.parent.iterdir()):
                    orphan.parent.rmdir()

    def _prune_checkpoints(self, finished: Stretch) -> None:
        newest = finished.days[-1]
        paths = {d.date: self.folder.checkpoint(d.symbol, d.key) for d in self.symbols[newest.symbol]}
        just_behind = [path for date, path in paths.items() if date <= newest.date][-KEPT_CHECKPOINTS:]
        keep = {*just_behind, *list(paths.values())[-KEPT_CHECKPOINTS:]}
        for path in set(paths[newest.date].parent.glob("*")) - keep:
            path.unlink()
