"""Ticks in time order, in bounded memory however large the file."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import IO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol_connectors.errors import InputError
from streamvol_replay.duplicates import NO_ID
from streamvol_replay.report import Report

CHUNK_TICKS = 200_000

_SAMPLES_PER_CHUNK = 500


class OutOfOrderError(InputError):
    """A file that was streamed as if it were in time order is not."""


class Direction:
    """Counts the steps forward and back in a file's times."""

    def __init__(self) -> None:
        self.forward = self.back = self.largest_step_back_ns = 0
        self._last: int | None = None

    @property
    def is_newest_first(self) -> bool:
        """A shuffled file steps back as often as forward, and one sorted backwards nearly always."""
        return self.back > max(4 * self.forward, 1)

    def follow(self, times: pl.Series) -> None:
        """Take in the next times."""
        if len(time_ns := times.to_numpy()):
            self._count(np.array([time_ns[0] if self._last is None else self._last, time_ns[0]]))
            self._count(time_ns)
            self._last = int(time_ns[-1])

    def _count(self, time_ns: NDArray[np.int64]) -> None:
        self.forward += int(np.count_nonzero(time_ns[1:] > time_ns[:-1]))
        if back := int(np.count_nonzero(time_ns[1:] < time_ns[:-1])):
            self.back += back
            self.largest_step_back_ns = max(self.largest_step_back_ns, -int(np.diff(time_ns).min()))


def checked(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """`frames` as they come, until a time steps back."""
    last = -1
    for frame in filter(len, frames):
        if frame["time"][0] < last or not frame["time"].is_sorted():
            raise OutOfOrderError("the rows are not in time order; read it without assume_ordered")
        last = frame["time"][-1]
        yield frame


def in_time_order(frames: Iterable[pl.DataFrame], report: Report) -> Iterator[pl.DataFrame]:
    """Sort by way of a temporary file. Ticks of one time keep their order, counted from the oldest row."""
    with tempfile.SpooledTemporaryFile(2**20, prefix="streamvol-") as file:
        runs, direction = Runs(file), Direction()
        for frame in filter(len, frames):
            direction.follow(frame["time"])
            runs.add(frame)
            report.progress = 0.0
        if direction.back:
            report.order = "newest first" if direction.is_newest_first else "out of order"
        done = 0
        for ticks in runs.by_time():
            if direction.back:
                ticks = _sorted(ticks.reverse() if direction.is_newest_first else ticks)
            done += ticks.height
            report.progress = done / runs.ticks
            yield ticks


def _sorted(ticks: pl.DataFrame) -> pl.DataFrame:
    """Where ids rise with time, they restore the order within one time that a shuffle has lost."""
    if "id" in ticks.columns and NO_ID not in ticks["id"]:
        by_id = ticks.sort("id", "time", maintain_order=True)
        if by_id["time"].is_sorted() and by_id["time"].n_unique() > 2:
            return by_id
    return ticks.sort("time", maintain_order=True)


class Runs:
    """Frames of `symbol`, `time` and numbers on disk, each sorted, to be read back by ranges of time."""

    def __init__(self, file: IO[bytes]) -> None:
        self.ticks = 0
        self._file = file
        self._starts = [0]
        self._codes: dict[str, int] = {}
        self._sampled_times: list[NDArray[np.int64]] = []
        self._sample_step = max(CHUNK_TICKS // _SAMPLES_PER_CHUNK, 1)
        self._record = np.dtype([])

    def add(self, frame: pl.DataFrame) -> None:
        if not frame["time"].is_sorted():
            frame = frame.sort("time", maintain_order=True)
        for symbol in (symbols := frame["symbol"].unique().to_list()):
            self._codes.setdefault(symbol, len(self._codes))
        if not self._record.names:
            kinds = [(column.name, column[:0].to_numpy().dtype) for column in frame.drop("symbol")]
            self._record = np.dtype([("symbol", np.uint32), *kinds])
        records = np.empty(frame.height, self._record)
        codes = np.array([self._codes[symbol] for symbol in symbols])
        records["symbol"] = codes[frame["symbol"].cast(pl.Enum(symbols)).to_physical().to_numpy()]
        for column in frame.drop("symbol"):
            records[column.name] = column.to_numpy()
        self._file.write(records.data)
        self._sampled_times.append(
            records["time"][-self.ticks % self._sample_step :: self._sample_step].copy()
        )
        self.ticks += frame.height
        self._starts.append(self.ticks)

    def by_time(self) -> Iterator[pl.DataFrame]:
        """The ticks of one range of times after another. Within a range they come run by run."""
        if not self.ticks:
            return
        per_chunk = max(CHUNK_TICKS // self._sample_step, 1)
        cuts = np.unique(np.sort(np.concatenate(self._sampled_times))[per_chunk::per_chunk])
        spans: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for start, end in pairwise(self._starts):
            edges = [start, *(start + np.searchsorted(self._read(start, end)["time"], cuts)).tolist(), end]
            for place, (low, high) in enumerate(pairwise(edges)):
                if low < high:
                    spans[place].append((low, high))
        symbols = pl.Series(list(self._codes), dtype=pl.String)
        for place in sorted(spans):
            records = np.concatenate([self._read(*span) for span in spans.pop(place)])
            ticks = pl.DataFrame({name: records[name].copy() for name in self._record.names or ()})
            del records
            yield ticks.with_columns(symbol=symbols.gather(ticks["symbol"]))

    def _read(self, start: int, end: int) -> NDArray[np.void]:
        self._file.seek(start * self._record.itemsize)
        return np.frombuffer(self._file.read((end - start) * self._record.itemsize), self._record)
