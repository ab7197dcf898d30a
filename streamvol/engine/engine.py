"""Many symbols and pairs behind one call. The same messages give the same state, in every runner."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import asdict, dataclass, field

import numpy as np

from streamvol.core.events import Covolatility, Estimate, Jump
from streamvol.core.inputs import as_ticks
from streamvol.engine.instrument import Instrument, Step
from streamvol.engine.ordering import Change
from streamvol.engine.settings import EngineSettings
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.pairs.live import SpotCovolatility
from streamvol_connectors.limits import valid_symbol
from streamvol_connectors.source import TickBatch

Pair = tuple[str, str]


@dataclass(slots=True)
class Outcome:
    """What came of some messages."""

    steps: list[Step] = field(default_factory=list)
    newest: dict[str | Pair, Estimate | Covolatility] = field(default_factory=dict)
    jumps: list[tuple[int, Jump]] = field(default_factory=list)
    """Each with the run of its symbol."""
    notices: list[tuple[str, str]] = field(default_factory=list)
    started: list[str] = field(default_factory=list)
    """The symbols that are new."""
    refused: dict[str, int] = field(default_factory=dict)
    """How many ticks reached no symbol, by reason."""


class Engine:
    """Puts each symbol's ticks in order, and hands them to its estimator and to its pairs."""

    def __init__(self, settings: EngineSettings) -> None:
        self.settings = settings
        self.instruments: dict[str, Instrument] = {}
        self.pairs: dict[Pair, SpotCovolatility] = {}
        self._pairs_of: dict[str, list[Pair]] = {}

    def take(self, batches: Iterable[TickBatch], arrival_ns: int, skip: Container[Pair] = ()) -> Outcome:
        """Process a feed's messages, which may repeat or be late. The pairs in `skip` have had them."""
        outcome = Outcome()
        for batch in batches:
            if (instrument := self.instruments.get(batch.symbol)) is None:
                if reason := self._refusal(batch.symbol):
                    outcome.refused[reason] = outcome.refused.get(reason, 0) + len(batch)
                    continue
                instrument = self.start(batch.symbol)
                outcome.started.append(batch.symbol)
            self._route(instrument, batch, arrival_ns, outcome, skip)
        return outcome

    def take_ordered(self, batch: TickBatch) -> Step:
        """Process ticks whose order is settled, as a file's is."""
        batch = TickBatch(batch.symbol, *as_ticks(batch.time_ns, batch.price))
        return (self.instruments.get(batch.symbol) or self.start(batch.symbol)).update(batch)

    def start(self, symbol: str, estimator: SpotVolatility | None = None) -> Instrument:
        """Begin a symbol, by default with a new estimator under today's settings."""
        estimator = estimator or SpotVolatility(symbol, **asdict(self.settings.estimator_for(symbol)))
        instrument = self.instruments[symbol] = Instrument(estimator)
        return instrument

    def new_pair(self, legs: Pair) -> SpotCovolatility:
        """A pair keeps the trading hours of its first leg that has any."""
        first, second = map(self.settings.estimator_for, legs)
        chosen = first if first.trading_hours else second
        return SpotCovolatility(*legs, trading_hours=chosen.trading_hours, tz=chosen.tz)

    def set_pairs(self, pairs: Mapping[Pair, SpotCovolatility]) -> None:
        self.pairs, self._pairs_of = dict(pairs), {}
        for pair in pairs:
            for leg in pair:
                self._pairs_of.setdefault(leg, []).append(pair)

    def pairs_of(self, symbol: str) -> list[Pair]:
        return self._pairs_of.get(symbol, [])

    def newest(self) -> list[Estimate | Covolatility]:
        """The newest event of each symbol and pair that has one."""
        estimates = (instrument.estimate for instrument in self.instruments.values())
        return [event for event in (*estimates, *(pair.latest for pair in self.pairs.values())) if event]

    def _refusal(self, symbol: str) -> str | None:
        if not valid_symbol(symbol):
            return "bad_symbol"
        most = self.settings.max_symbols
        return "too_many_symbols" if most and len(self.instruments) >= most else None

    def _route(
        self,
        instrument: Instrument,
        batch: TickBatch,
        arrival_ns: int,
        outcome: Outcome,
        skip: Container[Pair],
    ) -> None:
        facts, symbol = instrument.facts, instrument.symbol
        instrument.messages += 1
        facts.heard_time_ns = batch.time_ns.item(-1)
        facts.heard_seq = None if batch.seq is None else batch.seq.item(-1)
        pairs = self._pairs_of.get(symbol, ())
        if skip:
            pairs = [pair for pair in pairs if pair not in skip]
        for ticks in facts.gate.admit(batch, instrument.estimator.time_ns, arrival_ns):
            if isinstance(ticks, TickBatch):
                outcome.steps.append(step := instrument.update(ticks))
                if len(step.estimates) and facts.estimate:
                    outcome.newest[symbol] = facts.estimate
                if len(step.jumps):
                    outcome.jumps += [(facts.run, Jump(symbol, *row)) for row in step.jumps.tolist()]
                for pair in pairs:
                    self._update_pair(pair, ticks, outcome)
                continue
            outcome.notices.append((symbol, instrument.follow(ticks)))
            if ticks is Change.REWOUND:
                self._rewind_pairs(instrument, pairs)

    def _update_pair(self, legs: Pair, batch: TickBatch, outcome: Outcome) -> None:
        pair = self.pairs[legs]
        before = pair.latest
        pair.update_many(batch.symbol, batch.time_ns, batch.price)
        if pair.latest and pair.latest is not before:
            outcome.newest[legs] = pair.latest

    def _rewind_pairs(self, instrument: Instrument, pairs: Iterable[Pair]) -> None:
        """Restart with the first leg to go back; again with the second would lose the first's ticks."""
        for pair in pairs:
            other = self.instruments.get(pair[pair[0] == instrument.symbol])
            if other is None or other.facts.run < instrument.facts.run:
                self.pairs[pair].restart()


def compile_kernels(settings: EngineSettings, *, pairs: bool = False) -> None:
    """Run made-up ticks down every path, so that no real one waits for the compiler."""
    time_ns = 1_700_000_000 * 10**9 + np.arange(2_000) * 10**9
    price = 100 + np.cos(np.arange(2_000.0) ** 2) / 100
    for chosen in {settings.estimator, *map(settings.estimator_for, settings.overrides)}:
        estimator = SpotVolatility(**asdict(chosen))
        estimator.update_many(time_ns[:-1], price[:-1])
        estimator.update(time_ns.item(-1), price.item(-1))
    if pairs:
        pair = SpotCovolatility("a", "b")
        for leg in "ab":
            pair.update_many(leg, time_ns, price)
