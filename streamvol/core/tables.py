"""Write results as an aligned table, CSV, JSON, JSON Lines or Parquet."""

import io
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
import polars.selectors as cs
from numpy.typing import NDArray

from streamvol.core.drafts import atomic, reporting_write_errors
from streamvol_connectors.errors import InputError

FORMATS = ("table", "csv", "json", "jsonl", "parquet")
_FORMAT_OF_SUFFIX = {".txt": "table", ".ndjson": "jsonl"} | {f".{name}": name for name in FORMATS[1:]}
_SLICE_ROWS = 100_000  # Rows turned into text at a time.
_ROW_GROUP_ROWS = 32_768
_HELD_FRAMES = 500


def write_table(frame: pl.DataFrame, output: Path | None, table_format: str | None = None) -> None:
    """Write `frame` to `output`, whole or not at all, or to standard output if there is none.

    Without `table_format`, the file's suffix decides, and standard output gets a table.
    """
    write_parts(iter([frame]), output, table_format)


def write_parts(parts: Iterator[pl.DataFrame], output: Path | None, table_format: str | None = None) -> None:
    """`write_table` for one or more frames. Every format but the aligned table takes them as they come."""
    table_format = choose_format(output, table_format)
    parts = chain([next(parts)], parts)  # What fails at once leaves no output.
    if output is None:
        sys.stdout.flush()
        with reporting_write_errors("to standard output"):
            _write(parts, sys.stdout.buffer, table_format, None)
            sys.stdout.buffer.flush()
    else:
        with atomic(output) as draft, draft.open("wb") as file:
            _write(parts, file, table_format, draft.parent if draft != output else None)


@contextmanager
def parquet_in_parts(
    file: IO[bytes], columns: pl.DataFrame, scratch: Path | None
) -> Iterator[Callable[[pl.DataFrame], None]]:
    """polars cannot append to a Parquet file, so parts wait on disk and are joined at the end."""
    held = [columns]
    parts: list[Path] = []

    def spill() -> None:
        parts.append(Path(folder, f"{len(parts)}.arrow"))
        pl.concat(held, rechunk=True).write_ipc(parts[-1], compression="lz4")
        held[:] = [held[0].clear()]

    def write(frame: pl.DataFrame) -> None:
        held.append(frame)
        if len(held) >= _HELD_FRAMES or sum(map(len, held)) >= _ROW_GROUP_ROWS:
            spill()

    with tempfile.TemporaryDirectory(prefix="streamvol-", dir=scratch) as folder:
        yield write
        spill()
        pl.scan_ipc(parts, glob=False, hive_partitioning=False).sink_parquet(
            file, row_group_size=_ROW_GROUP_ROWS
        )


def choose_format(output: Path | None, table_format: str | None, formats: Sequence[str] = FORMATS) -> str:
    """Which of `formats` to write. Raises `InputError` if that or the destination will not do."""
    if table_format is not None and table_format not in formats:
        raise InputError(f"there is no output format {table_format!r}; choose from {', '.join(formats)}")
    if output is None:
        if table_format == "parquet" and sys.stdout.isatty():
            raise InputError("Parquet cannot be shown on a terminal; name a file with --output")
        return table_format or "table"
    check_destination(output)
    chosen = table_format or _FORMAT_OF_SUFFIX.get(output.suffix.lower())
    if chosen is None or chosen not in formats:
        suffixes = ", ".join(f".{name}" for name in formats if name != "table")
        raise InputError(f"cannot tell what format to give {output}; end its name with one of {suffixes}")
    return chosen


def check_destination(path: Path) -> None:
    """Raise `InputError` now if a file cannot be written at `path` once the work is done."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; name a file")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}; create it first")
    # A file is replaced from a draft beside it, and a pipe or a device is written to.
    needed = [path] * path.exists() + [path.resolve().parent] * (path.is_file() or not path.exists())
    if not all(os.access(each, os.W_OK) for each in needed):
        raise InputError(f"cannot write {path}: permission denied; choose another place")


def encode_csv(frame: pl.DataFrame, *, header: bool = True) -> bytes:
    """CSV with exact floats. An apostrophe goes before text that could be a formula or starts with one."""
    frame = frame.with_columns(cs.string().str.replace(r"^([=+\-@\t\r'])", "'$1"))
    times_as_text(frame).write_csv(text := io.BytesIO(), include_header=header)
    return text.getvalue()


def encode_json_lines(frame: pl.DataFrame) -> bytes:
    """One object a line, with exact floats, and null for NaN and infinities."""
    times_as_text(frame).write_ndjson(text := io.BytesIO())
    return text.getvalue()


def frame_of(columns: Mapping[str, Any]) -> pl.DataFrame:
    """Of arrays, with null for NaN. polars' own keyword for that starts a pool of threads in each call."""
    return pl.DataFrame([pl.Series(name, column, nan_to_null=True) for name, column in columns.items()])


def event_frame(events: NDArray[np.void]) -> pl.DataFrame:
    """`time` and the columns of an array of estimates, or of jumps."""
    fields = frame_of({name: np.ascontiguousarray(events[name]) for name in events.dtype.names or ()})
    return fields.insert_column(0, fields["time_ns"].cast(pl.Datetime("ns", "UTC")).alias("time"))


def jump_frame(jumps: NDArray[np.void], releases: Sequence[str]) -> pl.DataFrame:
    """The same for live jumps, with the `release` of each. Without `releases` none came at one."""
    return event_frame(jumps).hstack([pl.Series("release", releases or [""] * len(jumps), pl.String)])


def times_as_text(frame: pl.DataFrame, fraction: str = "%.9f") -> pl.DataFrame:
    """Datetime columns in RFC 3339, each in its own zone."""
    offsets: dict[str | None, str] = {None: "", "UTC": "Z"}
    texts = [
        frame[name].dt.to_string(f"%Y-%m-%dT%H:%M:%S{fraction}{offsets.get(kind.time_zone, '%:z')}")
        for name, kind in frame.schema.items()
        if isinstance(kind, pl.Datetime)
    ]
    return frame.with_columns(texts) if texts else frame


def counted(count: int, noun: str) -> str:
    """`1 tick`, `1,500 ticks`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _write(parts: Iterator[pl.DataFrame], file: IO[bytes], table_format: str, scratch: Path | None) -> None:
    first = next(parts)
    if table_format == "parquet":
        if (second := next(parts, None)) is None:
            first.write_parquet(file)
            return
        with parquet_in_parts(file, first, scratch) as append:
            for part in chain([second], parts):
                append(part)
        return
    slices = (rows for part in chain([first], parts) for rows in part.iter_slices(_SLICE_ROWS))
    if table_format == "table":
        file.writelines(_aligned(slices, first))
    elif table_format == "csv":
        file.write(encode_csv(first.clear()))
        file.writelines(encode_csv(rows, header=False) for rows in slices)
    elif table_format == "jsonl":
        file.writelines(map(encode_json_lines, slices))
    else:
        file.write(b"[")
        for place, rows in enumerate(slices):
            file.write(b"," * bool(place) + encode_json_lines(rows).rstrip().replace(b"\n", b","))
        file.write(b"]\n")


def _aligned(parts: Iterable[pl.DataFrame], columns: pl.DataFrame) -> Iterator[bytes]:
    """For the eye: numbers rounded and to the right, times to the millisecond."""
    texts = [pl.DataFrame({name: [printable(name)] for name in columns.columns})]
    texts += [pl.DataFrame(list(map(_cells, times_as_text(part, "%.3f")))) for part in parts]
    widths = pl.concat(text.select(pl.all().str.len_chars().max()) for text in texts).max().row(0)
    cells = [
        (pl.nth(place).str.pad_start if kind.is_numeric() else pl.nth(place).str.pad_end)(width)
        for place, (kind, width) in enumerate(zip(columns.dtypes, widths, strict=True))
    ]
    line = pl.concat_str(cells, separator="  ").str.strip_chars_end() + "\n"
    return (text.select(line.str.join()).item().encode() for text in texts)


def _cells(column: pl.Series) -> pl.Series:
    write: Callable[[Any], str] = _plain
    if column.dtype.is_float():
        write = ("{:.10g}" if column.name == "price" else "{:.6g}").format
    return pl.Series(
        column.name, ["-" if each is None else write(each) for each in column.to_list()], pl.String
    )


def _plain(value: object) -> str:
    return printable(str(value))
