"""The task that reads one input file into a pack, and the test of whether that is needed."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC
from pathlib import Path
from typing import IO, Any

import msgspec
import numpy as np
import polars as pl

from streamvol.core.bars import as_bars, is_bars
from streamvol.core.tables import counted
from streamvol.runners.backfill.output_folder import VERSION, OutputFolder, digest
from streamvol.runners.backfill.packs import (
    Piece,
    Receipt,
    copy_pieces,
    parts_of,
    read_piece,
    read_receipt,
    write_piece,
    write_receipt,
)
from streamvol_connectors.errors import InputError, StreamvolError
from streamvol_connectors.recording import Recording
from streamvol_connectors.source import TickBatch
from streamvol_replay.bars.merge import MergedBars
from streamvol_replay.chunks import rechunked, split_by_symbol
from streamvol_replay.clock import market_time_ns
from streamvol_replay.layout.file_names import UNNAMED
from streamvol_replay.merge import MergedFiles
from streamvol_replay.opening import Merged, merge_files
from streamvol_replay.options import ReadOptions
from streamvol_replay.ordering import OutOfOrderError
from streamvol_replay.reading import NoTicksError, SymbolNotFoundError

# Cutting at a fixed count makes the pieces, and so their digests, depend on the ticks alone.
_HELD_TICKS, _HELD_BARS = 2_000_000, 500_000
_DAY_NS = 86_400 * 10**9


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
    if paths and not any(path.exists() for path in found):
        raise InputError(f"{paths[0]}: {'it holds no files' if paths[0].is_dir() else 'no such file'}")
    return sorted(found)


def is_packed(folder: OutputFolder, path: Path, options: ReadOptions) -> bool:
    """Whether the folder has the ticks of `path` as it is now."""
    try:
        held, now = read_receipt(folder.pack(path)), _blank_receipt(folder, path, options)
    except (OSError, StreamvolError):
        return False
    return (held.stamp, held.release) == (now.stamp, now.release)


def pack_file(folder: OutputFolder, path: Path, options: ReadOptions) -> list[str]:
    """Read `path` into its pack, and return what the user should hear about it.

    Raises `SymbolNotFoundError`, and changes nothing, if it has no ticks of `options.symbol`.
    """
    folder.check_worker()
    file = merge_files([path], options, restartable=True)
    receipt = _blank_receipt(folder, path, options)  # Made first, so that a file that grows is read again.
    try:
        return _pack(folder, file, receipt, options)
    except OutOfOrderError:
        return _pack(folder, file, receipt, options)


def _pack(folder: OutputFolder, file: Merged, blank: Receipt, options: ReadOptions) -> list[str]:
    path, old = folder.pack(Path(blank.path)), None
    with suppress(FileNotFoundError, StreamvolError):
        old = read_receipt(path)
    checked = [] if isinstance(file, Recording) or options.leaps else file.files
    with folder.writing(path) as draft, draft.open("wb") as pack:
        try:
            chunks = file.chunks(with_ids=True) if isinstance(file, MergedFiles) else file.chunks()
            pieces = [
                piece
                for chunk in rechunked(chunks, _HELD_BARS if isinstance(file, MergedBars) else _HELD_TICKS)
                for piece in _write_pieces(folder, pack, chunk, with_levels=bool(checked))
            ]
            notes = file.warnings
        except SymbolNotFoundError:
            raise
        except NoTicksError as refusal:
            pieces, notes = [], [str(refusal)]
        recorded = isinstance(file, Recording)
        new = msgspec.structs.replace(blank, recorded=recorded, pieces=pieces, skipped=dict(file.skipped))
        new.contracts.extend(row for each in checked for spans in each.contracts for row in spans.to_dicts())
        # If the stamps agree, the file and the flags are the same, and a later release's reading holds.
        is_upgrade = old and old.stamp == new.stamp
        if old and not (pieces and (is_upgrade or old.content == new.content)):
            notes += _keep_what_is_gone(folder, old, new)
        elif old and not is_upgrade:
            new.pieces.extend(copy_pieces(path, others := _other_symbols(old, new, options), pack))
            new.contracts.extend(_contracts_in(old, others))
        write_receipt(pack, new)
    return notes


def _write_pieces(
    folder: OutputFolder, pack: IO[bytes], chunk: pl.DataFrame, *, with_levels: bool
) -> Iterator[Piece]:
    """One for each date's ticks or bars of each symbol. Midnight ends a date's bars."""
    ids = chunk["id"].to_numpy() if "id" in chunk and (chunk["id"] > 0).any() else None
    bars, time_ns = as_bars(chunk, UTC) if is_bars(chunk) else None, market_time_ns(chunk)
    if bars is not None:
        chunk, time_ns = chunk.select("symbol", time="end", price="close"), time_ns - 1
    for date, rows in _dates(folder, time_ns):
        for batch, own in split_by_symbol(chunk[rows]):
            own_bars = None if bars is None else bars[rows][own]
            own_ids = None if ids is None else ids[rows][own]
            yield write_piece(pack, batch, date, with_levels=with_levels, bars=own_bars, ids=own_ids)


def _other_symbols(old: Receipt, new: Receipt, options: ReadOptions) -> list[Piece]:
    """The pieces that a new reading of the same file passed over. Raises `InputError` if it renamed them."""
    symbols = {piece.symbol for piece in new.pieces} | {UNNAMED}
    others = [piece for piece in old.pieces if piece.symbol not in symbols]
    is_pick = options.symbol and (new.recorded or new.skipped.get("other_symbol"))
    if others and not is_pick:
        raise InputError(
            f"{new.path} was read as {others[0].symbol}, and would not be with these flags; "
            f"repeat the earlier ones, or add --forget {new.path} to read it afresh"
        )
    return others


def _keep_what_is_gone(folder: OutputFolder, old: Receipt, new: Receipt) -> list[str]:
    """Move the days whose time a changed file no longer covers to a pack of their own, and say so."""
    pack = folder.pack(Path(old.path))
    present, gone = parts_of(new, pack), []
    for key, was in parts_of(old, pack).items():
        now = present.get(key)
        if now and old.recorded and now.ticks >= was.ticks:  # Its stamps need not be in order.
            continue
        if not (now and now.first_ns <= was.first_ns and was.last_ns <= now.last_ns):
            gone += was.pieces
    if not gone:
        return []
    name = f"{old.path}@{digest(*(piece.digest for piece in gone))[:8]}"
    with folder.writing(folder.pack(Path(name))) as draft, draft.open("wb") as file:
        kept = {"pieces": copy_pieces(pack, gone, file), "contracts": _contracts_in(old, gone), "skipped": {}}
        write_receipt(file, msgspec.structs.replace(old, path=name, release=new.release, **kept))
    days = counted(len({(piece.symbol, piece.date) for piece in gone}), "symbol-day")
    return [f"{days} of an earlier {old.path}, from {gone[0].date}, stay in the folder as {name}"]


def _contracts_in(receipt: Receipt, pieces: list[Piece]) -> list[dict[str, Any]]:
    symbols = {piece.symbol for piece in pieces}
    return [span for span in receipt.contracts if span["symbol"] in symbols]


def cut_into_currency_days(folder: OutputFolder, pack: Path) -> None:
    """Date anew a pack of format 1 or 2, whose days under the calendar 24/5 were those of UTC."""
    old, pieces = read_receipt(pack), []
    with folder.writing(pack) as draft, draft.open("wb") as file:
        for piece in old.pieces:
            ticks, midnight_ns = read_piece(pack, piece), np.datetime64(piece.date, "ns").astype(np.int64)
            # A recording's stamps may step back or leap.
            clock_ns = np.maximum.accumulate(ticks.time_ns.clip(midnight_ns, midnight_ns + _DAY_NS - 1))
            for date, rows in _dates(folder, pl.Series(clock_ns)):
                lost = 0 if rows.start else piece.lost
                batch = TickBatch(piece.symbol, ticks.time_ns[rows], ticks.price[rows], lost=lost)
                pieces.append(write_piece(file, batch, date))
        write_receipt(file, msgspec.structs.replace(old, pieces=pieces, has_currency_days=True))


def _dates(folder: OutputFolder, time_ns: pl.Series) -> Iterator[tuple[str, slice]]:
    """The date and the rows of each run of ticks on one day."""
    local = time_ns.cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(folder.settings.zone.key)
    if folder.has_currency_days:
        local = local.dt.replace_time_zone(None).dt.offset_by("7h")
    start = 0
    for rows, date in local.dt.date().rle().struct.unnest().iter_rows():
        yield date.isoformat(), slice(start, start + rows)
        start += rows


def _blank_receipt(folder: OutputFolder, path: Path, options: ReadOptions) -> Receipt:
    status = path.stat()
    state = str(status.st_size), str(status.st_mtime_ns)
    stamp, content = digest(*state, repr(options)), digest(*state, str(options.sheet))
    return Receipt(
        str(path), stamp, False, [], {}, content, f"{folder.release}/{VERSION}", [], folder.has_currency_days
    )
