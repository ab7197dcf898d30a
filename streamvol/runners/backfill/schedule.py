"""Work out from the packs which days there are, and from the results which of them are out of date."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgspec
import polars as pl

from streamvol.core.horizons import Horizon, seconds_ahead
from streamvol.runners.backfill.output_folder import VERSION, OutputFolder, digest
from streamvol.runners.backfill.packs import Part, Receipt, parts_of
from streamvol.runners.backfill.seams import roll_factors
from streamvol_connectors.compression import zstd

PROOF_KEY = "streamvol.backfill"
KEPT_CHECKPOINTS = 2
"""Of each symbol: the newest day's serves a new day, and the one before serves a day that has grown."""
_TASK_TICKS = 5_000_000
_TASK_DAYS = 20
_YEAR_DAYS = 15
_SPOT_AHEAD_SECONDS = 120.0  # The spot knows of a release in the coming minute.
_UNDATED = "1970-01-01"  # the clock of a recording in which every stamp is struck out


class Proof(msgspec.Struct, frozen=True):
    """Kept in each Parquet file's own footer, so that a result and its record can never disagree."""

    key: str
    estimates: int
    jumps: int
    drops: dict[str, int]
    forecasts: int = 0
    horizons_s: tuple[Horizon, ...] = ()


@dataclass(slots=True)
class Day:
    """One symbol on one date."""

    symbol: str
    date: str
    parts: list[Part] = field(default_factory=list)
    recorded: bool = False
    key: str = ""
    """A digest of all that the day's results depend on. That includes other days: live, all earlier ones."""
    proof: Proof | None = None
    """None until the results are up to date."""

    @property
    def ticks(self) -> int:
        return sum(part.ticks for part in self.parts)

    @property
    def are_bars(self) -> bool:
        return self.parts[0].are_bars

    @property
    def is_sparse(self) -> bool:
        """Whether it has bars, or ticks that come minutes apart. Those are fitted with the days around."""
        from streamvol.estimators.live.clean import SLOW_PAUSE_SECONDS  # not at the top: it loads numba

        span_ns = self.last_ns - min(part.first_ns for part in self.parts)
        return self.are_bars or span_ns > SLOW_PAUSE_SECONDS * 1e9 * (self.ticks - 1) > 0

    @property
    def last_ns(self) -> int:
        """The stamp of the tick that is taken last."""
        ends = [part.last_ns for part in self.parts]
        return ends[-1] if self.recorded else max(ends)


@dataclass(frozen=True)
class Stretch:
    """One task: some days of one symbol, and the day whose checkpoint to start from, if any."""

    days: list[Day]
    after: Day | None
    year_days: dict[str, list[Day]] = field(default_factory=dict)
    """In hindsight, by date: the days that show the symbol's hours a year, and a sparse day's level."""


def calendar(
    folder: OutputFolder, receipts: Iterable[Receipt], warn: Callable[[str], None]
) -> dict[str, list[Day]]:
    """Each symbol's days in order, with the proofs of those that are up to date."""
    found: dict[str, dict[str, Day]] = defaultdict(dict)
    copies: dict[tuple[str, str], None] = {}
    factors = roll_factors(ordered := _in_merge_order(receipts))
    for receipt in ordered:
        for (symbol, date), unadjusted in parts_of(receipt, folder.pack(Path(receipt.path))).items():
            part = replace(unadjusted, factor=factors.get((receipt.path, symbol), 1.0))
            own, is_undated = found[symbol], receipt.recorded and date <= _UNDATED
            date = max(own) if is_undated and own else date
            day = own.setdefault(date, Day(symbol, date))
            if original := next((other for other in day.parts if other.digests == part.digests), None):
                copies[original.source, part.source] = None
            else:
                day.parts.append(part)
                day.recorded |= receipt.recorded
    for first, second in copies:
        if Path(first).exists() and Path(second).exists():  # Otherwise it has merely moved.
            warn(f"{second} holds the same ticks as {first}; they count once")
    seed = digest(folder.release, str(VERSION), repr(folder.recipe))
    symbols = {symbol: [days[date] for date in sorted(days)] for symbol, days in sorted(found.items())}
    for days in symbols.values():
        key, contents = seed, [digest(*(each for p in day.parts for each in p.digests)) for day in days]
        for index, day in enumerate(days):
            earlier = [seed, *contents[_year_span(folder, day, index)]] if folder.hindsight else [key]
            key = day.key = digest(*earlier, contents[index], *_news_of(folder, days, index))
            day.proof = _read_proof(folder, day)
    return symbols


def chains(folder: OutputFolder, days: list[Day]) -> list[list[Stretch]]:
    """The tasks that bring one symbol up to date. Those of a chain must run one after the other."""
    stale = [index for index, day in enumerate(days) if day.proof is None]
    if not stale:
        return []
    if folder.hindsight:
        around = {days[index].date: days[_year_span(folder, days[index], index)] for index in stale}
        groups = _groups([days[index] for index in stale])
        return [[Stretch(group, None, {day.date: around[day.date] for day in group})] for group in groups]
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


def _news_of(folder: OutputFolder, days: list[Day], index: int) -> list[str]:
    """The releases that this day is the first to depend on. So a longer calendar leaves the past alone."""
    if not (news := folder.news):
        return []
    ahead_ns = 10**9 * max(map(seconds_ahead, (_SPOT_AHEAD_SECONDS, *folder.horizons)))
    first_ns = days[index - 1].last_ns + int(ahead_ns) if index else 0
    numbers = news.between(first_ns, days[index].last_ns + int(ahead_ns))
    return [repr([(news.rows[n].item(), news.names[n]) for n in numbers])]


def _year_span(folder: OutputFolder, day: Day, index: int) -> slice:
    """The days up to this one, or the first ones: so a new day leaves a long history as it is."""
    end = 0 if folder.settings.seconds_per_year and not day.is_sparse else max(index + 1, _YEAR_DAYS)
    return slice(max(end - _YEAR_DAYS, 0), end)


def _in_merge_order(receipts: Iterable[Receipt]) -> list[Receipt]:
    """As a replay merges the files. A recording that was read while it grew gives way to its archive."""
    by_name = {
        receipt.path.removesuffix(".gz") if receipt.recorded else receipt.path: receipt
        for receipt in sorted(receipts, key=lambda receipt: sum(piece.ticks for piece in receipt.pieces))
    }
    return sorted(by_name.values(), key=_merge_order)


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
