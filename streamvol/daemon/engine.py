"""Many symbols and pairs behind one call. No I/O and no clock: the same entries give the same state."""

from collections import Counter, deque
from collections.abc import Container, Iterable, Mapping
from dataclasses import asdict, dataclass, field

import numpy as np

from streamvol.daemon.gate import Change
from streamvol.daemon.journal import Entry, pack, unpack
from streamvol.daemon.settings import Settings
from streamvol.daemon.track import Track
from streamvol.live.estimator import SpotVolatility
from streamvol.pairs.live import SpotCovolatility
from streamvol.records import Covolatility, Estimate, Jump
from streamvol_connectors.limits import valid_symbol
from streamvol_connectors.mqtt import RECEIPTS_NEEDED, Delivery
from streamvol_connectors.source import TickBatch

Pair = tuple[str, str]
# What has a checkpoint: a symbol, a pair, or (None) the receipts and the drops that belong to no symbol.
Unit = str | Pair | None


@dataclass(slots=True)
class Outcome:
    """What came of one entry."""

    newest: dict[str | Pair, Estimate | Covolatility] = field(default_factory=dict)
    jumps: list[tuple[int, Jump]] = field(default_factory=list)
    """Each with the run of its symbol."""
    used: list[tuple[TickBatch, int]] = field(default_factory=list)
    """What the estimators got, each batch with the number of its first tick; only when recording."""
    notices: list[tuple[str, str]] = field(default_factory=list)


class Engine:
    """Routes each message through its symbol's gate to the symbol's estimator and to its pairs."""

    def __init__(self, settings: Settings) -> None:
        self.tracks: dict[str, Track] = {}
        self.pairs: dict[Pair, SpotCovolatility] = {}
        self.receipts: deque[int] = deque(maxlen=RECEIPTS_NEEDED)
        """Of the newest MQTT messages, by which the source knows those that the broker sends again."""
        self.drops: Counter[str] = Counter()
        """Those that belong to no symbol."""
        self.step_ns = round(settings.history_step_seconds * 1e9)
        self._settings = settings
        self._recording = settings.record is not None
        self._pairs_of: dict[str, list[Pair]] = {}

    def set_pairs(self, pairs: Mapping[Pair, SpotCovolatility]) -> None:
        self.pairs, self._pairs_of = dict(pairs), {}
        for pair in pairs:
            for leg in pair:
                self._pairs_of.setdefault(leg, []).append(pair)

    def pairs_of(self, symbol: str) -> list[Pair]:
        return self._pairs_of.get(symbol, [])

    def newest(self) -> list[Estimate | Covolatility]:
        """The newest event of each symbol and pair that has one."""
        estimates = (track.estimate for track in self.tracks.values())
        return [event for event in (*estimates, *(pair.latest for pair in self.pairs.values())) if event]

    def take(
        self, batches: Iterable[TickBatch], arrival_ns: int, drops: Mapping[str, int] | None = None
    ) -> tuple[Entry, Outcome]:
        """Process messages, add the sources' `drops` to ours, and return the entry that would do it again."""
        entry, outcome = Entry(arrival_ns, drops=dict(drops or ())), Outcome()
        for batch in batches:
            if type(batch) is Delivery and batch.receipt:
                entry.receipts.append(batch.receipt)
            symbol = batch.symbol
            if (track := self.tracks.get(symbol)) is None:
                if reason := self._refusal(symbol):
                    entry.drops[reason] = entry.drops.get(reason, 0) + len(batch)
                    continue
                entry.settings[symbol] = asdict(self._settings.estimator_for(symbol))
                track = self._start(symbol, entry)
            entry.messages.append(pack(batch))
            self._route(track, batch, arrival_ns, outcome)
        self._count(entry)
        return entry, outcome

    def replay(self, entry: Entry, saved: Container[Unit]) -> Outcome:
        """Apply `entry` again, except to the units whose checkpoints include it."""
        outcome = Outcome()
        if None not in saved:
            self._count(entry)
        for message in entry.messages:
            if (symbol := message[0]) not in saved:
                track = self.tracks.get(symbol) or self._start(symbol, entry)
                self._route(track, unpack(message), entry.arrival_ns, outcome, saved)
        return outcome

    def _count(self, entry: Entry) -> None:
        self.receipts += entry.receipts
        if entry.drops:
            self.drops.update(entry.drops)

    def _refusal(self, symbol: str) -> str | None:
        if not valid_symbol(symbol):
            return "bad_symbol"
        return "too_many_symbols" if len(self.tracks) >= self._settings.max_symbols else None

    def _start(self, symbol: str, entry: Entry) -> Track:
        track = self.tracks[symbol] = Track(SpotVolatility(symbol, **entry.settings[symbol]), self.step_ns)
        return track

    def _route(
        self, track: Track, batch: TickBatch, arrival_ns: int, outcome: Outcome, saved: Container[Unit] = ()
    ) -> None:
        facts, symbol = track.facts, track.symbol
        track.messages += 1
        facts.heard_time_ns = batch.time_ns.item(-1)
        facts.heard_seq = None if batch.seq is None else batch.seq.item(-1)
        pairs = self._pairs_of.get(symbol, ())
        if saved:
            pairs = [pair for pair in pairs if pair not in saved]
        for step in facts.gate.admit(batch, track.estimator.time_ns, arrival_ns):
            if isinstance(step, TickBatch):
                if self._recording:
                    outcome.used.append((step, track.ticks))
                estimate, jumps = track.update(step)
                if estimate:
                    outcome.newest[symbol] = estimate
                for jump in jumps:
                    outcome.jumps.append((facts.run, jump))
                for pair in pairs:
                    self._update_pair(pair, step, outcome)
                continue
            outcome.notices.append((symbol, track.follow(step)))
            if step is Change.REWOUND:
                self._rewind_pairs(track, pairs)

    def _update_pair(self, legs: Pair, batch: TickBatch, outcome: Outcome) -> None:
        pair = self.pairs[legs]
        before = pair.latest
        pair.update_many(batch.symbol, batch.time_ns, batch.price)
        if pair.latest and pair.latest is not before:
            outcome.newest[legs] = pair.latest

    def _rewind_pairs(self, track: Track, pairs: Iterable[Pair]) -> None:
        """Restart with the first leg to go back; again with the second would lose the first's ticks."""
        for pair in pairs:
            other = self.tracks.get(pair[pair[0] == track.symbol])
            if other is None or other.facts.run < track.facts.run:
                self.pairs[pair].restart()


def new_pair(legs: Pair, settings: Settings) -> SpotCovolatility:
    """A pair keeps the trading hours of its first leg that has any."""
    first, second = map(settings.estimator_for, legs)
    chosen = first if first.trading_hours else second
    return SpotCovolatility(*legs, trading_hours=chosen.trading_hours, tz=chosen.tz)


def compile_kernels(settings: Settings) -> None:
    """Run made-up ticks down every path, since compiling on the first real one would miss keep-alives."""
    time_ns = 1_700_000_000 * 10**9 + np.arange(2_000) * 10**9
    price = 100 + np.cos(np.arange(2_000.0) ** 2) / 100
    for chosen in {settings.estimator, *map(settings.estimator_for, settings.overrides)}:
        estimator = SpotVolatility(**asdict(chosen))
        estimator.update_many(time_ns[:-1], price[:-1])
        estimator.update(time_ns.item(-1), price.item(-1))
        estimator.restart()
    if settings.pairs:
        pair = SpotCovolatility(*settings.pairs[0])  # without hours, which might leave these ticks out
        for leg in settings.pairs[0]:
            pair.update_many(leg, time_ns, price)
