"""The state and the counters of every symbol, worked out again only for those that have changed."""

import time
from collections import Counter

from streamvol.engine.engine import Engine
from streamvol.engine.instrument import Instrument, State
from streamvol.runners.daemon.web.view import SymbolStatus


class SymbolStates:
    def __init__(self, engine: Engine, stale_seconds: float) -> None:
        self._engine = engine
        self.stale_seconds = stale_seconds
        self._known: dict[str, tuple[int, SymbolStatus]] = {}
        self._symbol_drops: Counter[str] = Counter()
        self._most_drops: Counter[str] = Counter()

    def status(self, instrument: Instrument, now_ns: int) -> SymbolStatus:
        """The same object for as long as nothing has changed."""
        messages, old = self._known.get(instrument.symbol, (None, None))
        state, notice = instrument.condition(now_ns, self.stale_seconds)
        if old and (messages, old.state, old.notice) == (instrument.messages, state, notice):
            return old
        new = _describe(instrument, state, notice)
        self._known[instrument.symbol] = instrument.messages, new
        if new.drops != (old_drops := old.drops if old else {}):
            self._symbol_drops.update(new.drops)
            self._symbol_drops.subtract(old_drops)
        return new

    def forget(self, symbol: str) -> None:
        if known := self._known.pop(symbol, None):
            self._symbol_drops.subtract(known[1].drops)

    def statuses(self) -> list[SymbolStatus]:
        now_ns = time.time_ns()
        return [self.status(instrument, now_ns) for instrument in self._engine.instruments.values()]

    def drops(self, others: Counter[str]) -> Counter[str]:
        """The drops of the symbols as last looked at, and `others`, by reason.

        A symbol's count falls when held ticks are used after all, but a counter in Prometheus must not.
        """
        self._most_drops |= self._symbol_drops
        return self._most_drops + others


def _describe(instrument: Instrument, state: State, notice: str | None) -> SymbolStatus:
    arrival_ns = instrument.arrival_ns
    return SymbolStatus(
        symbol=instrument.symbol,
        state=state,
        warm_up=instrument.estimator.warm_up,
        ticks=instrument.ticks,
        drops=dict(instrument.drops()),
        gaps=instrument.gaps,
        lag_seconds=(arrival_ns - instrument.heard_time_ns) / 1e9 if arrival_ns else None,
        estimate=instrument.estimate,
        jump=instrument.jump,
        restarts=instrument.run,
        notice=notice,
        lost_ticks=instrument.lost_ticks,
    )
