"""The state and the counters of every symbol, worked out again only for those that have changed."""

import time
from collections import Counter
from typing import Literal

from streamvol.engine.engine import Engine
from streamvol.engine.instrument import Instrument
from streamvol.runners.daemon.web.view import SymbolStatus

_IGNORED_TICKS = 100  # in a row, before the status says so


class SymbolStates:
    def __init__(self, engine: Engine, stale_seconds: float) -> None:
        self._engine = engine
        self._stale_ns = round(stale_seconds * 1e9)
        self._known: dict[str, tuple[int, SymbolStatus]] = {}
        self._symbol_drops: Counter[str] = Counter()
        self._most_drops: Counter[str] = Counter()

    def status(self, instrument: Instrument, now_ns: int) -> SymbolStatus:
        """The same object for as long as nothing has changed."""
        stale = now_ns - instrument.facts.gate.arrival_ns > self._stale_ns
        messages, old = self._known.get(instrument.symbol, (None, None))
        if old and messages == instrument.messages and stale == (old.state == "stale"):
            return old
        new = _describe(instrument, stale)
        self._known[instrument.symbol] = instrument.messages, new
        if new.drops != (old_drops := old.drops if old else {}):
            self._symbol_drops.update(new.drops)
            self._symbol_drops.subtract(old_drops)
        return new

    def statuses(self) -> list[SymbolStatus]:
        now_ns = time.time_ns()
        return [self.status(instrument, now_ns) for instrument in self._engine.instruments.values()]

    def drops(self, others: Counter[str]) -> Counter[str]:
        """The drops of the symbols as last looked at, and `others`, by reason.

        A symbol's count falls when held ticks are used after all, but a counter in Prometheus must not.
        """
        self._most_drops |= self._symbol_drops
        return self._most_drops + others


def _describe(instrument: Instrument, stale: bool) -> SymbolStatus:
    facts, warm_up = instrument.facts, instrument.estimator.warm_up
    state: Literal["warming_up", "live"] = "live" if instrument.estimate and warm_up >= 1 else "warming_up"
    notice = facts.notice
    if facts.gate.ignored >= _IGNORED_TICKS:
        notice = f"the last {facts.gate.ignored:,} ticks were not used: they are duplicates, or late"
    return SymbolStatus(
        symbol=instrument.symbol,
        state="stale" if stale else state,
        warm_up=warm_up,
        ticks=instrument.ticks,
        drops=dict(instrument.drops()),
        gaps=facts.gate.gaps,
        lag_seconds=(facts.gate.arrival_ns - facts.heard_time_ns) / 1e9,
        estimate=instrument.estimate,
        jump=facts.jump,
        restarts=facts.run,
        notice=notice,
    )
