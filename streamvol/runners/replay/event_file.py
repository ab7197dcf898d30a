"""Write a replay's events as they come, in bounded memory."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from streamvol.core.drafts import atomic, reporting_write_errors
from streamvol.core.tables import encode_csv, encode_json_lines, parquet_in_parts, times_as_text
from streamvol.engine.settings import EngineSettings
from streamvol.runners.replay.event_table import EventTable

FORMATS = ("jsonl", "csv", "parquet")
STANDARD_OUTPUT = Path("-")

Write = Callable[[EventTable], None]


@contextmanager
def event_file(path: Path, table_format: str, settings: EngineSettings, *, growing: bool) -> Iterator[Write]:
    """Yield a function that appends events to `path`.

    The file appears when the block ends well, and an older one is safe until then. But a `growing` text
    file is written in place, so that it can be followed.
    """
    columns = EventTable.empty(settings).combined()
    with reporting_write_errors(path), ExitStack() as stack:
        if path == STANDARD_OUTPUT:
            file = sys.stdout.buffer
        else:
            draft = path if growing and table_format != "parquet" else stack.enter_context(atomic(path))
            file = stack.enter_context(draft.open("wb"))
        if table_format == "parquet":
            append = stack.enter_context(
                parquet_in_parts(file, columns, draft.parent if draft != path else None)
            )
            yield lambda events: append(events.combined())
            return
        if table_format == "csv":
            file.write(encode_csv(columns))

        def write(events: EventTable) -> None:
            if table_format == "csv":
                file.write(encode_csv(events.combined(), header=False))
            else:
                file.writelines(_json_lines(events))
            file.flush()

        yield write


def _json_lines(events: EventTable) -> Iterator[bytes]:
    """A line has the fields of its own kind alone, so the rare kinds go between runs of estimates."""
    estimates = times_as_text(events.frames[0])
    lines = [
        encode_json_lines(frame).splitlines(keepends=True) if frame.height else []
        for frame in events.frames[1:]
    ]
    for kind, rows in events.runs():
        yield b"".join(lines[kind - 1][rows]) if kind else encode_json_lines(estimates[rows])
