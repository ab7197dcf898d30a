"""What both kinds of replay share: the files, read ahead, and how far they have been played."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain

import polars as pl

from streamvol.cli.progress import ProgressBar
from streamvol_connectors.recording import Recording
from streamvol_connectors.times import format_rfc3339
from streamvol_replay.chunks import read_ahead
from streamvol_replay.merge import MergedFiles


@dataclass
class Playback:
    """The files of a replay, its speed (None is max), and its progress."""

    files: MergedFiles | Recording
    speed: float | None
    max_gap_seconds: float
    bar: ProgressBar = field(default_factory=ProgressBar)
    _expected_ticks: float = 0.0

    @contextmanager
    def reading(self) -> Iterator[Iterator[pl.DataFrame]]:
        """Start reading the files."""
        self.bar.follow("reading", lambda: self.files.progress)
        with read_ahead(self._measured()) as chunks:
            yield chunks

    @property
    def market_zone(self) -> str:
        """The zone of the files' times, once they are read."""
        return self.files.market_zone if isinstance(self.files, MergedFiles) else "UTC"

    def played(self, ticks: int, time_ns: int) -> None:
        """Move the bar to `ticks` in all, at the market's time `time_ns`."""
        when = format_rfc3339(time_ns)[:19].replace("T", " ")
        self.bar.set("replaying", ticks / max(self._expected_ticks, 1), f"{when} UTC  {ticks:,} ticks")

    def _measured(self) -> Iterator[pl.DataFrame]:
        read = 0
        for chunk in self.files.chunks():
            read += chunk.height
            self._expected_ticks = read / (self.files.progress or 1.0)
            yield chunk


def once_ready(chunks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Wait for the first chunk, since most faults in the files show before it."""
    return chain([next(chunks)], chunks)
