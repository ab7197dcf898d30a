"""Work out from the packs which days there are, and from the results which of them are out of date."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import polars as pl

from streamvol.runners.backfill.output_folder import VERSION, OutputFolder, digest
from streamvol.runners.backfill.packs import Piece, Receipt
from streamvol_replay.compression import zstd

PROOF_KEY = "streamvol.backfill"
KEPT_CHECKPOINTS = 2
"""Of each symbol: the newest day's serves a new day, and the one before serves a day that has grown."""
_TASK_TICKS = 5_000_000
_TASK_DAYS = 20
_UNDATED = "1970-01-01"  # the clock of a recording in which every stamp is struck out


class Proof(msgspec.Struct, frozen=True):
    """Kept in each Parquet file's own footer, so that a result and its record can never disagree."""

    key: str
    estimates: int
    jumps: int
    drops: dict[str, int]
    forecasts: int = 0
    horizons_s: tuple[float, ...] = ()


@dataclass(slots=True)
class Day:
    """One symbol on one date."""

    symbol: str
    date: str
    pieces: list[tuple[Path, Piece]] = field(default_factory=list)
    recorded: bool = False
    key: str = ""
    """A digest of all that the day's results depend on. Live, that includes every earlier day."""
    proof: Proof | None = None
    """None until the results are up to date."""

    @property
    def ticks(self) -> int:
        return sum(piece.ticks for _, piece in self.pieces)

    @property
    def last_ns(self) -> int:
        """The stamp of the tick that is taken last."""
        ends = [piece.last_ns for _, piece in self.pieces]
        return ends[-1] if self.recorded else max(ends)


@dataclass(frozen=True)
class Stretch:
    """One task: some days of one symbol, and the day whose checkpoint to start from, if any."""

    days: list[Day]
    after: Day | None


def calendar(
    folder: OutputFolder, receipts: Iterable[Receipt], warn: Callable[[str], None]
) -> dict[str, list[Day]]:
    """Each symbol's days in order, with the proofs of those that are up to date."""
    found: dict[str, dict[str, Day]] = defaultdict(dict)
    for receipt in _distinct(receipts, warn):
        pack = folder.pack(Path(receipt.path))
        for piece in receipt.pieces:
            own, is_undated = found[piece.symbol], receipt.recorded and piece.date <= _UNDATED
            date = max(own) if is_undated and own else piece.date
            day = own.setdefault(date, Day(piece.symbol, date))
            day.pieces.append((pack, piece))
            day.recorded |= receipt.recorded
    seed = digest(folder.release, str(VERSION), repr(folder.recipe))
    symbols = {symbol: [days[date] for date in sorted(days)] for symbol, days in sorted(found.items())}
    for days in symbols.values():
        key = seed
        for day in days:
            key = day.key = digest(seed if folder.hindsight else key, *(p.digest for _, p in day.pieces))
            day.proof = _read_proof(folder, day)
    return symbols


def chains(folder: OutputFolder, days: list[Day]) -> list[list[Stretch]]:
    """The tasks that bring one symbol up to date. Those of a chain must run one after the other."""
    stale = [index for index, day in enumerate(days) if day.proof is None]
    if not stale:
        return []
    if folder.hindsight:
        return [[Stretch(group, None)] for group in _groups([days[index] for index in stale])]
    start = stale[0]
    while start and read_checkpoint(folder, days[start - 1].symbol, days[start - 1].key) is None:
        start -= 1
    chain, after = [], days[start - 1] if start else None
    for group in _groups(days[start : stale[-1] + 1]):
        chain.append(Stretch(group, after))
        after = group[-1]
    return [chain]


def read_checkpoint(folder: OutputFolder, symbol: str, key: str) -> bytes | None:
    """A saved estimator, or None if it is gone or damaged."""
    try:
        return zstd.decompress(folder.checkpoint(symbol, key).read_bytes())
    except (FileNotFoundError, zstd.ZstdError):
        return None


def _distinct(receipts: Iterable[Receipt], warn: Callable[[str], None]) -> Iterator[Receipt]:
    """The files in the order in which a replay merges them, without those that repeat another."""
    seen: dict[str, str] = {}
    newest: dict[str, tuple[int, str]] = {}
    overlapping: set[str] = set()
    for receipt in sorted(receipts, key=_merge_order):
        original = seen.setdefault(digest(*(piece.digest for piece in receipt.pieces)), receipt.path)
        if original != receipt.path:
            if Path(original).exists() and Path(receipt.path).exists():  # Otherwise it has merely moved.
                warn(f"{receipt.path} holds the same ticks as {original}; they count once")
            continue
        for piece in () if receipt.recorded else receipt.pieces:
            last_ns, other = newest.get(piece.symbol, (piece.first_ns, ""))
            if piece.first_ns < last_ns and piece.symbol not in overlapping:
                overlapping.add(piece.symbol)
                warn(f"{other} and {receipt.path} overlap in {piece.symbol}; the ticks of both are used")
            newest[piece.symbol] = max((last_ns, other), (piece.last_ns, receipt.path))
        yield receipt


def _merge_order(receipt: Receipt) -> tuple[int, int, str]:
    if receipt.recorded or not receipt.pieces:
        return 0, 0, receipt.path
    return min(p.first_ns for p in receipt.pieces), max(p.last_ns for p in receipt.pieces), receipt.path


def _read_proof(folder: OutputFolder, day: Day) -> Proof | None:
    for table in folder.tables:
        try:
            with folder.partition(table, day.symbol, day.date).open("rb") as file:
                proof = msgspec.json.decode(pl.read_parquet_metadata(file)[PROOF_KEY], type=Proof)
        except (OSError, KeyError, msgspec.DecodeError, pl.exceptions.PolarsError):
            return None
        if proof.key != day.key:
            return None
    return proof if proof.horizons_s == folder.horizons else None


def _groups(days: list[Day]) -> Iterator[list[Day]]:
    """Enough work to be worth a task, and little enough to lose."""
    group: list[Day] = []
    for day in days:
        group.append(day)
        if len(group) == _TASK_DAYS or sum(member.ticks for member in group) >= _TASK_TICKS:
            yield group
            group = []
    if group:
        yield group
