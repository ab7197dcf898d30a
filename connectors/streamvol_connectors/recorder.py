"""Save ticks as they arrive, in files that replay to the same estimates.

A recording is one CSV file for each UTC day of arrival, with all symbols in it. Rows are in order of
arrival and nothing is left out, so that a replay drops the same late ticks and bad prices, and numbers the
others alike.
"""

import fcntl
import logging
import os
import re
import stat
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from io import FileIO
from itertools import chain, repeat
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamvol_connectors.errors import InputError, StreamvolError
from streamvol_connectors.recording_format import FIRST_HEADER, HEADER, TEXT_MARK, is_recording, read_header
from streamvol_connectors.source import TickBatch
from streamvol_connectors.times import NS_PER_SECOND, format_rfc3339

_Ints = NDArray[np.int64]

_logger = logging.getLogger(__name__)
# The rest of a day whose file has the first version goes into a file of its own, which sorts after it.
_SEQUEL = "_2"
_FILE_NAME = re.compile(rf"ticks-(?P<day>\d{{4}}-\d\d-\d\d(?:{_SEQUEL})?)\.csv(?P<packed>\.gz)?")
_NS_PER_DAY = 86_400 * NS_PER_SECOND
_BUFFER_BYTES = 256 * 1024
_BLOCK_BYTES = 1024 * 1024


class Recorder:
    """Appends ticks to the day's file in `directory`, which it creates and locks.

    With `keep_days`, it keeps the files of today and of that many days before, and deletes older ones at the
    start and on each new day. `clock_ns` tells the day. Every method raises `StreamvolError` if the disk
    fails it.
    """

    def __init__(
        self,
        directory: Path | str,
        clock_ns: Callable[[], int] = time.time_ns,
        *,
        keep_days: int | None = None,
    ) -> None:
        if keep_days is not None and keep_days < 1:
            raise InputError(f"a recording must be kept for at least 1 day, not {keep_days}")
        self.keep_days = keep_days
        self._directory = Path(directory)
        self._clock_ns = clock_ns
        self._buffer = bytearray()
        self._file: FileIO | None = None
        with self._disk_errors():
            self._directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = os.open(self._directory, os.O_RDONLY)
        try:
            with self._disk_errors():
                self._take_lock()
                self._day = max(self._days(), default="")
                if self._day:  # Mend it even if it gets no more ticks.
                    _open_to_append(self._path(self._day)).close()
                    if _header_of(self._path(self._day)) == FIRST_HEADER:
                        self._day += _SEQUEL
                elif not os.access(self._directory, os.W_OK):
                    raise InputError(f"cannot record in {self._directory}: it is read-only; choose another")
                self._delete_old_days()
        except StreamvolError:
            os.close(self._lock)
            raise

    def write(self, batch: TickBatch, first_tick: int | None = None) -> None:
        """Buffer `batch`. `first_tick`, the estimator's number for its first tick, serves `catch_up`."""
        count = len(batch)
        ticks = repeat("") if first_tick is None else range(first_tick, first_tick + count)
        self._write_rows(repeat(_cell(batch.symbol)), batch.time_ns, batch.price, ticks, [batch.lost])

    def write_mixed(
        self, symbols: Iterable[str], time_ns: _Ints, price: NDArray[np.float64], ticks: _Ints, lost: _Ints
    ) -> None:
        """Buffer ticks, each with its symbol, its number, and the count lost before it if any were."""
        self._write_rows(map(_cell, symbols), time_ns, price, ticks.tolist(), lost.tolist())

    def _write_rows(
        self,
        cells: Iterable[str],
        times_ns: _Ints,
        prices: NDArray[np.float64],
        ticks: Iterable[object],
        losses: Iterable[int],
    ) -> None:
        lost = chain((count or "" for count in losses), repeat(""))
        rows = zip(cells, times_ns.tolist(), prices.tolist(), ticks, lost, strict=False)
        self._buffer += "".join(
            [f"{cell},{time_ns},{price!r},{tick},{before}\n" for cell, time_ns, price, tick, before in rows]
        ).encode()
        if len(self._buffer) >= _BUFFER_BYTES:
            self.flush()

    def catch_up(self, journal: Iterable[tuple[TickBatch, int]]) -> None:
        """After a crash, write what the files lack of `journal`: batches, each with its `first_tick`."""
        entries = list(journal)
        self.flush()
        with self._disk_errors():
            newest = self._newest_ticks({batch.symbol for batch, _ in entries})
        for batch, first_tick in entries:
            done = max(newest.get(batch.symbol, -1) + 1 - first_tick, 0)
            rest = TickBatch(
                batch.symbol, batch.time_ns[done:], batch.price[done:], lost=0 if done else batch.lost
            )
            self.write(rest, first_tick + done)
        self.flush()

    def flush(self) -> None:
        """Hand the buffer to the system, after which it survives the death of this process."""
        if not self._buffer:
            return
        # Names must sort in order of arrival, even when the clock is set back.
        day = max(self._day, format_rfc3339(self._clock_ns())[:10])
        with self._disk_errors():
            if self._file is None or day != self._day:
                self._close_file()
                self._delete_old_days()
                self._day, self._file = day, _open_to_append(self._path(day))
            while self._buffer:
                del self._buffer[: self._file.write(self._buffer)]

    def close(self) -> None:
        """Write everything to the disk and release the directory."""
        if self._lock < 0:
            return
        try:
            self.flush()
        finally:
            os.close(self._lock)
            self._lock = -1
            with self._disk_errors():
                self._close_file()

    def _close_file(self) -> None:
        if self._file is not None:
            with self._file as file:
                self._file = None
                os.fsync(file.fileno())

    def _take_lock(self) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another process is recording in {self._directory}; choose another") from None

    def _path(self, day: str) -> Path:
        return self._directory / f"ticks-{day}.csv"

    def _days(self) -> list[str]:
        names = (_FILE_NAME.fullmatch(path.name) for path in self._directory.iterdir())
        return [name["day"] for name in names if name and not name["packed"]]

    def _delete_old_days(self) -> None:
        if self.keep_days is None:
            return
        oldest = format_rfc3339(max(self._clock_ns() - self.keep_days * _NS_PER_DAY, 0))[:10]
        for path in sorted(self._directory.iterdir()):
            if (name := _FILE_NAME.fullmatch(path.name)) and name["day"] < oldest and is_recording(path):
                try:
                    path.unlink(missing_ok=True)
                except OSError as error:  # No reason to stop recording.
                    _logger.warning("cannot delete the old recording %s: %s", path, error.strerror)
                else:
                    _logger.info("deleted %s, which is more than %d days old", path, self.keep_days)

    def _newest_ticks(self, symbols: set[str]) -> dict[str, int]:
        """The number of each symbol's last recorded tick, if it is in one of the two newest files."""
        wanted = {_cell(symbol).encode(): symbol for symbol in symbols}
        newest: dict[str, int] = {}
        for day in sorted(self._days(), reverse=True)[:2]:
            commas = _header_of(self._path(day)).count(b",")
            for line in _lines_from_the_end(self._path(day)):
                if not wanted:
                    return newest
                cells = line.rsplit(b",", commas)
                if len(cells) > 3 and cells[3].isdigit() and cells[0] in wanted:
                    newest[wanted.pop(cells[0])] = int(cells[3])
        return newest

    @contextmanager
    def _disk_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise StreamvolError(
                f"cannot record in {self._directory}: {cause}; mend that or choose another"
            ) from error


@lru_cache(maxsize=1 << 15)
def _cell(symbol: str) -> str:
    if symbol.lstrip().startswith(("=", "+", "-", "@", "#", TEXT_MARK)):
        symbol = TEXT_MARK + symbol
    return '"' + symbol.replace('"', '""') + '"' if "," in symbol or '"' in symbol else symbol


def _header_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return read_header(file)


def _open_to_append(path: Path) -> FileIO:
    """Open a recording at the end of its last whole line, since a crash can leave half of one."""
    # Ticks are often licensed. A folder with the setgid bit is one that its group is meant to share.
    mode = 0o640 if path.parent.stat().st_mode & stat.S_ISGID else 0o600
    file = FileIO(path, "a+", opener=partial(os.open, mode=mode))
    try:
        start = _header_of(path)
        header = HEADER if HEADER.startswith(start) else FIRST_HEADER
        if not header.startswith(start):
            raise InputError(f"{path} is not a recording of this version; move it, or record elsewhere")
        if start != header:
            file.write(header[len(start) :])
        elif cut_off := next(_lines_from_the_end(path)):
            file.truncate(path.stat().st_size - len(cut_off))
    except BaseException:
        file.close()
        raise
    return file


def _lines_from_the_end(path: Path) -> Iterator[bytes]:
    """Lines in reverse, starting with what follows the last line end."""
    with path.open("rb") as file:
        end, rest = file.seek(0, os.SEEK_END), b""
        while end:
            start = file.seek(max(end - _BLOCK_BYTES, 0))
            rest, *lines = (file.read(end - start) + rest).split(b"\n")
            yield from reversed(lines)
            end = start
        yield rest
