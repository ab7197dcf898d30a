"""Write a replay's events as they come, in bounded memory."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import IO

import polars as pl

from streamvol.core.tables import atomic, encode_csv, encode_json_lines, times_as_text
from streamvol.runners.replay.event_table import EventTable

FORMATS = ("jsonl", "csv", "parquet")
STANDARD_OUTPUT = Path("-")

Write = Callable[[EventTable], None]

_ROW_GROUP_ROWS = 32_768
_HELD_FRAMES = 500


@contextmanager
def event_file(path: Path, table_format: str, *, growing: bool) -> Iterator[Write]:
    """Yield a function that appends events to `path`.

    The file appears when the block ends well, and an older one is safe until then. But a `growing` text
    file is written in place, so that it can be followed.
    """
    with ExitStack() as stack:
        if path == STANDARD_OUTPUT:
            file = sys.stdout.buffer
        else:
            draft = path if growing and table_format != "parquet" else stack.enter_context(atomic(path))
            file = stack.enter_context(draft.open("wb"))
        if table_format == "parquet":
            yield stack.enter_context(_parquet(file, path.parent if draft != path else None))
            return
        if table_format == "csv":
            file.write(encode_csv(EventTable.of([]).combined()))

        def write(events: EventTable) -> None:
            if table_format == "csv":
                file.write(encode_csv(events.combined(), header=False))
            else:
                file.writelines(_json_lines(events))
            file.flush()

        yield write


def _json_lines(events: EventTable) -> Iterator[bytes]:
    """A line has the fields of its own kind alone, so jumps are spliced in between runs of estimates."""
    estimates, start = times_as_text(events.estimates), 0
    jumps = encode_json_lines(events.jumps).splitlines(keepends=True) if events.jumps.height else []
    for end, jump in zip(events.estimates_before.tolist(), jumps, strict=True):
        yield encode_json_lines(estimates[start:end]) + jump
        start = end
    yield encode_json_lines(estimates[start:])


@contextmanager
def _parquet(file: IO[bytes], scratch: Path | None) -> Iterator[Write]:
    """polars cannot append to a Parquet file, so parts wait on disk and are joined at the end."""
    held = [EventTable.of([]).combined()]
    parts: list[Path] = []
    numbers = count()

    def spill() -> None:
        parts.append(Path(folder, f"{next(numbers)}.arrow"))
        pl.concat(held, rechunk=True).write_ipc(parts[-1], compression="lz4")
        held[:] = [held[0].clear()]

    def write(events: EventTable) -> None:
        held.append(events.combined())
        if len(held) >= _HELD_FRAMES or sum(frame.height for frame in held) >= _ROW_GROUP_ROWS:
            spill()

    with tempfile.TemporaryDirectory(prefix=".streamvol-", dir=scratch) as folder:
        yield write
        spill()
        pl.scan_ipc(parts, glob=False, hive_partitioning=False).sink_parquet(
            file, row_group_size=_ROW_GROUP_ROWS
        )
