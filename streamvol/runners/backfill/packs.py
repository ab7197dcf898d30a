"""A pack: the ticks of one input file, cut by symbol and day so that each day can be read alone.

It holds zstd frames (a piece's times, then its prices, little-endian; or its rows of `BAR`), a JSON
`Receipt` that indexes them, and the length of the receipt in eight bytes.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamvol.runners.backfill.output_folder import digest
from streamvol_connectors.bars import BAR
from streamvol_connectors.compression import zstd
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.source import TickBatch

_LEVEL_TICKS = 21


class Piece(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """Consecutive ticks of one symbol on one day."""

    symbol: str
    date: str
    ticks: int
    first_ns: int
    last_ns: int
    digest: str
    offset: int
    length: int
    lost: int = 0
    """How many ticks a recording lacks just before these. Format 1 had none."""
    first_level: float = 0.0
    last_level: float = 0.0
    """The median price of the first ticks and of the last, or 0 if that is not to be checked."""
    are_bars: bool = False
    """Then the times are their ends, and the prices their closes."""
    first_ids: tuple[int, ...] = ()
    last_ids: tuple[int, ...] = ()
    """Of the trades at the first time and at the last, if they have any. Formats 1 and 2 lack them."""


class Receipt(msgspec.Struct, frozen=True):
    """What was read from a file."""

    path: str
    stamp: str
    """Changes when the file does, or the way in which it is read."""
    recorded: bool
    """The file is a daemon's recording, whose ticks keep their order of arrival."""
    pieces: list[Piece]
    skipped: dict[str, int]
    """The rows that gave no tick, by reason."""
    content: str = ""
    """Changes when the file does, or the sheet that is read. Formats 1 and 2 lack it."""
    release: str = ""
    """The release and the format that read it, since a later one may read it better. They lack this too."""
    contracts: list[dict[str, Any]] = []
    """The rows of the reader's `Contracts.spans`, which show a roll between files."""
    has_currency_days: bool = False
    """Its dates end at 17:00 in New York."""


@dataclass(frozen=True, slots=True, eq=False)
class Part:
    """What one file holds of one symbol on one day."""

    source: str
    """The file's path."""
    release: str
    pack: Path
    pieces: list[Piece]
    factor: float = 1.0
    """Multiplies its prices, for the rolls in later files."""

    @property
    def ticks(self) -> int:
        return sum(piece.ticks for piece in self.pieces)

    @property
    def are_bars(self) -> bool:
        return self.pieces[0].are_bars

    @property
    def digests(self) -> list[str]:
        return [piece.digest for piece in self.pieces] + [repr(self.factor)] * (self.factor != 1)

    @property
    def first_ns(self) -> int:
        return self.pieces[0].first_ns

    @property
    def last_ns(self) -> int:
        return self.pieces[-1].last_ns


def parts_of(receipt: Receipt, pack: Path) -> dict[tuple[str, str], Part]:
    """By symbol and date."""
    pieces: dict[tuple[str, str], list[Piece]] = {}
    for piece in receipt.pieces:
        pieces.setdefault((piece.symbol, piece.date), []).append(piece)
    return {key: Part(receipt.path, receipt.release, pack, own) for key, own in pieces.items()}


def compress(data: bytes) -> bytes:
    """A zstd frame with a checksum, so that damage is noticed."""
    setting = zstd.CompressionParameter
    return zstd.compress(data, options={setting.compression_level: 1, setting.checksum_flag: 1})


def write_piece(
    file: IO[bytes],
    batch: TickBatch,
    date: str,
    *,
    with_levels: bool = False,
    bars: NDArray[np.void] | None = None,
    ids: NDArray[np.int64] | None = None,
) -> Piece:
    """With `bars`, `batch` has their ends and closes. `ids` are those of its trades, which are in order."""
    columns = (batch.time_ns.astype("<i8"), batch.price.astype("<f8")) if bars is None else (bars,)
    raw = b"".join(column.tobytes() for column in columns)
    first_ns, last_ns = int(batch.time_ns[0]), int(batch.time_ns[-1])
    offset = file.tell()
    length = file.write(compress(raw))
    name = digest(batch.symbol, raw, *[str(batch.lost)] * bool(batch.lost))
    ends = (batch.price[:_LEVEL_TICKS], batch.price[-_LEVEL_TICKS:]) * (
        with_levels and len(batch) >= _LEVEL_TICKS
    )
    first, last = [float(np.sort(end)[_LEVEL_TICKS // 2]) for end in ends] or (0.0, 0.0)
    place = batch.symbol, date, len(batch), first_ns, last_ns, name, offset, length
    edges = [] if ids is None else [tuple(ids[batch.time_ns == ns].tolist()) for ns in (first_ns, last_ns)]
    return Piece(*place, batch.lost, first, last, bars is not None, *edges)


def copy_pieces(pack: Path, pieces: list[Piece], file: IO[bytes]) -> list[Piece]:
    """Append these pieces of `pack` to `file`, and return their new places."""
    copies = []
    with pack.open("rb") as original:
        for piece in pieces:
            copies.append(msgspec.structs.replace(piece, offset=file.tell()))
            original.seek(piece.offset)
            file.write(original.read(piece.length))
    return copies


def read_bars(pack: Path, piece: Piece) -> NDArray[np.void]:
    return np.frombuffer(_read(pack, piece), BAR)


def _read(pack: Path, piece: Piece) -> bytes:
    with pack.open("rb") as file:
        file.seek(piece.offset)
        try:
            return zstd.decompress(file.read(piece.length))
        except zstd.ZstdError:
            raise _damaged(pack) from None


def read_piece(pack: Path, piece: Piece) -> TickBatch:
    if piece.are_bars:
        bars = read_bars(pack, piece)
        return TickBatch(piece.symbol, bars["end_ns"], bars["close"])
    raw = _read(pack, piece)
    time_ns = np.frombuffer(raw, "<i8", piece.ticks)
    price = np.frombuffer(raw, "<f8", offset=time_ns.nbytes)
    return TickBatch(piece.symbol, time_ns, price, lost=piece.lost)


def write_receipt(file: IO[bytes], receipt: Receipt) -> None:
    file.write(file.write(msgspec.json.encode(receipt)).to_bytes(8, "little"))


def read_receipt(pack: Path) -> Receipt:
    with pack.open("rb") as file:
        try:
            end = file.seek(-8, os.SEEK_END)
            length = int.from_bytes(file.read(8), "little")
            file.seek(end - length)
            return msgspec.json.decode(file.read(length), type=Receipt)
        except (OSError, ValueError, OverflowError, msgspec.DecodeError):
            raise _damaged(pack) from None


def _damaged(pack: Path) -> StreamvolError:
    return StreamvolError(f"{pack} is damaged; delete it and run the backfill again with all of its files")
