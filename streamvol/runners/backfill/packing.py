"""The task that reads one input file into a pack, and the test of whether that is needed."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from streamvol.runners.backfill.output_folder import OutputFolder, digest
from streamvol.runners.backfill.packs import Receipt, read_receipt, write_piece, write_receipt
from streamvol_connectors.errors import InputError, StreamvolError
from streamvol_connectors.recording import Recording
from streamvol_replay.chunks import rechunked, split_by_symbol
from streamvol_replay.clock import market_time_ns
from streamvol_replay.merge import MergedFiles, merge_files
from streamvol_replay.options import ReadOptions
from streamvol_replay.ordering import OutOfOrderError
from streamvol_replay.reading import NoTicksError

# Cutting at a fixed count makes the pieces, and so their digests, depend on the ticks alone.
_HELD_TICKS = 2_000_000


def find_files(paths: Sequence[Path], output: Path) -> list[Path]:
    """Absolute paths, each once. A folder stands for the files under it, less hidden ones and `output`."""
    found = set()
    for path in paths:
        if path.is_dir():
            inside = (p for p in path.rglob("*") if not any(n[0] == "." for n in p.relative_to(path).parts))
            found |= {p.resolve() for p in inside if p.is_file() and output not in p.resolve().parents}
        elif path == Path("-") or (path.exists() and not path.is_file()):
            raise InputError(f"cannot backfill from the pipe {path}; save it to a file first")
        else:
            found.add(path.resolve())
    if not any(path.exists() for path in found):
        raise InputError(f"{paths[0]}: {'it holds no files' if paths[0].is_dir() else 'no such file'}")
    return sorted(found)


def is_packed(folder: OutputFolder, path: Path, options: ReadOptions) -> bool:
    """Whether the folder has the ticks of `path` as it is now."""
    try:
        return read_receipt(folder.pack(path)).stamp == _stamp(path, options)
    except (OSError, StreamvolError):
        return False


def pack_file(folder: OutputFolder, path: Path, options: ReadOptions) -> list[str]:
    """Read `path` into its pack, and return what the user should hear about it."""
    folder.check_worker()
    file = merge_files([path], options, restartable=True)
    stamp = _stamp(path, options)  # Taken first, so that a file that grows meanwhile is read again.
    try:
        return _pack(folder, path, stamp, file)
    except OutOfOrderError:
        return _pack(folder, path, stamp, file)


def _pack(folder: OutputFolder, path: Path, stamp: str, file: MergedFiles | Recording) -> list[str]:
    with folder.writing(folder.pack(path)) as draft, draft.open("wb") as pack:
        try:
            pieces = [
                write_piece(pack, batch, date)
                for chunk in rechunked(file.chunks(), _HELD_TICKS)
                for date, ticks in _by_date(chunk, folder.settings.zone.key)
                for batch, _ in split_by_symbol(ticks)
            ]
            notes = file.warnings
        except NoTicksError as refusal:
            pieces, notes = [], [str(refusal)]
        write_receipt(
            pack, Receipt(str(path), stamp, isinstance(file, Recording), pieces, dict(file.skipped))
        )
    return notes


def _by_date(ticks: pl.DataFrame, tz: str) -> Iterator[tuple[str, pl.DataFrame]]:
    dates = market_time_ns(ticks).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(tz).dt.date()
    start = 0
    for rows, date in dates.rle().struct.unnest().iter_rows():
        yield date.isoformat(), ticks.slice(start, rows)
        start += rows


def _stamp(path: Path, options: ReadOptions) -> str:
    status = path.stat()
    return digest(str(status.st_size), str(status.st_mtime_ns), repr(options))
