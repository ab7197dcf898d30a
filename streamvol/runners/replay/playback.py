"""What both kinds of replay share: the files, read ahead, and how far they have been played."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Protocol

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.times import format_rfc3339
from streamvol_replay.chunks import read_ahead
from streamvol_replay.merge import FileGroup
from streamvol_replay.opening import Merged


class Progress(Protocol):
    """Hears the stage of the work, and the share of it that is done."""

    def set(self, stage: str, share: float, detail: str = "") -> None: ...

    def follow(self, stage: str, share: Callable[[], float]) -> None: ...

    def shown(self) -> AbstractContextManager[None]: ...


@dataclass
class Playback:
    """The files of a replay, its speed (None is max), and its progress."""

    files: Merged
    speed: float | None
    max_gap_seconds: float
    progress: Progress
    warn: Callable[[str], None]
    needs_zone: str | None = None
    """Why times that name no zone cannot be taken for UTC, if they cannot."""
    zoneless_file: str | None = None
    """The first whose times were taken for UTC, for want of a zone."""
    _expected_ticks: float = 0.0

    @contextmanager
    def reading(self) -> Iterator[Iterator[pl.DataFrame]]:
        """Start reading the files."""
        self.progress.follow("reading", lambda: self.files.progress)
        with read_ahead(self._measured()) as chunks:
            yield chunks

    @property
    def unit(self) -> str:
        """What the files hold: "tick" or "bar"."""
        return self.files.holds[:-1] if isinstance(self.files, FileGroup) else "tick"

    @property
    def market_zone(self) -> str:
        """The zone of the files' times, once they are read."""
        return self.files.market_zone if isinstance(self.files, FileGroup) else "UTC"

    def refuse_guessed_zone(self, reason: str) -> None:
        """Raise `InputError`, with this `reason`, if there is a `zoneless_file`."""
        if self.zoneless_file:
            raise InputError(f"the times in {self.zoneless_file} name no zone, and {reason}; give --tz")

    def played(self, ticks: int, time_ns: int) -> None:
        """Report `ticks` in all, at the market's time `time_ns`."""
        when = format_rfc3339(time_ns)[:19].replace("T", " ")
        self.progress.set(
            "replaying", ticks / max(self._expected_ticks, 1), f"{when} UTC  {ticks:,} {self.unit}s"
        )

    def _measured(self) -> Iterator[pl.DataFrame]:
        read = 0
        for chunk in self.files.chunks():
            if not read and isinstance(self.files, FileGroup):  # By now every file has been looked at.
                self.zoneless_file = next(
                    (f.name for f in self.files.files if f.report.has_guessed_zone), None
                )
            if self.needs_zone:
                self.refuse_guessed_zone(self.needs_zone)
            read += chunk.height
            self._expected_ticks = read / (self.files.progress or 1.0)
            yield chunk


def once_ready(chunks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Wait for the first chunk, since most faults in the files show before it."""
    return chain([next(chunks)], chunks)
