"""What the engine holds. Each change is saved at once, so the journal need not tell of it.

A dead symbol that is in the way is retired: it leaves the memory, and its state and history stay on the disk.
"""

import math
import time
from collections import Counter
from collections.abc import Container, Sequence, Set
from itertools import islice

from streamvol.core.derived import DerivedKey
from streamvol.core.events import Alert
from streamvol.engine.engine import Engine
from streamvol.engine.instrument import Instrument
from streamvol.engine.settings import EngineSettings
from streamvol.runners.daemon.storage import journal
from streamvol.runners.daemon.storage.checkpoints import Checkpoints
from streamvol.runners.daemon.storage.store import Checkpoint, Store
from streamvol.runners.shared.changed_settings import changed_symbols
from streamvol_connectors.limits import valid_symbol

RETIRED_PER_PLACE = 10
"""So many times `max_symbols` may be retired, which bounds what a feed of made-up symbols can store."""

_RETIRED_AT_ONCE = 4  # Each takes about 2 ms, during which ticks wait.
_SEARCH_NS = 10**9  # between two searches for dead symbols


class Roster:
    """The caller publishes `alerts` and `left`, and empties them."""

    def __init__(self, engine: Engine, checkpoints: Checkpoints, store: Store) -> None:
        self.retired: set[str] = set()
        self.journal_settings = b""
        self.stale_seconds = math.inf
        self.alerts: list[Alert] = []
        """Those that were cleared since their rule, estimator or symbol went. They are in the outbox."""
        self.left: list[str | DerivedKey] = []
        """Those whose published values no longer hold."""
        self.leaving: dict[str, int] = {}
        """Dead symbols whose places are given away already, each with the arrival of its last message."""
        self.awaited: Counter[str] = Counter()
        """Symbols by their messages that are read but not yet committed. They are not dead, nor silent."""
        self._engine, self._checkpoints, self._store = engine, checkpoints, store
        self._since_ns = time.time_ns()
        self._dead: list[tuple[Instrument, int]] = []
        self._searched_ns = 0

    def configure(self, settings: EngineSettings, expected: Set[str], now_ns: int) -> None:
        """Go on under `settings`, and start the `expected` symbols before they trade.

        A symbol whose estimator settings differ warms up afresh, and so does what is derived from it.
        """
        engine, checkpoints = self._engine, self._checkpoints
        if (encoded := journal.encode(journal.JournalSettings.of(settings))) != self.journal_settings:
            checkpoints.empty_journal()
        alerts = engine.configure(settings)
        cleared = map(checkpoints.of, dict.fromkeys(alert.symbol for alert in alerts))
        checkpoints.write([Checkpoint("terms", "", 0, encoded), *cleared], alerts=alerts)
        self.journal_settings, self._dead, self.leaving = encoded, [], {}
        self.alerts += alerts

        changed = changed_symbols(engine, settings)
        self._derive({instrument.symbol for instrument in changed})
        for instrument in changed:
            self._renew(instrument)
        for instrument in list(engine.instruments.values()):
            has_traded = instrument.arrival_ns or instrument.ticks or instrument.estimator.ticks
            if not (has_traded or instrument.symbol in expected):
                self._retire(instrument)
        for symbol in sorted(expected & self.retired):
            self._revive(symbol)
        new = sorted(expected - engine.instruments.keys())
        checkpoints.save([engine.start(symbol, now_ns=now_ns).symbol for symbol in new])

    def admit(self, symbols: Sequence[str], now_ns: int) -> None:
        """Before ticks of `symbols` are taken, start the new and bring back the retired, room allowing."""
        engine, coming = self._engine, dict.fromkeys(symbols)
        for symbol in [
            symbol for symbol in coming if symbol not in engine.instruments and valid_symbol(symbol)
        ]:
            returns = symbol in self.retired
            if symbol in engine.settings.listed or self._make_room(coming, now_ns, returns=returns):
                if returns:
                    self._revive(symbol)
                else:
                    engine.start(symbol)

    def retire_some(self) -> None:
        """Retire a few of those that are `leaving`. One that has traded since it was chosen stays."""
        for symbol in list(islice(self.leaving, _RETIRED_AT_ONCE)):
            if self.leaving.pop(symbol) == (instrument := self._engine.instruments[symbol]).arrival_ns:
                self._retire(instrument)

    def _make_room(self, spared: Container[str], now_ns: int, *, returns: bool) -> bool:
        """Choose dead symbols to leave until one more fits, and say whether it does."""
        known, most = self._engine.instruments, self._engine.settings.max_symbols or math.inf
        while len(known) - len(self.leaving) >= most:
            is_full = len(self.retired) + len(self.leaving) - returns >= RETIRED_PER_PLACE * most
            if is_full or not (dead := self._next_dead(spared, now_ns)):
                return False
            self.leaving[dead.symbol] = dead.arrival_ns
        return len(known) < 2 * most

    def _next_dead(self, spared: Container[str], now_ns: int) -> Instrument | None:
        """The unlisted symbol that has been stale and silent for longest, while this daemon listened."""
        engine, stale_ns = self._engine, self.stale_seconds * 1e9
        if now_ns - self._since_ns <= stale_ns:
            return None
        if not self._dead and abs(now_ns - self._searched_ns) > _SEARCH_NS:
            heard = [
                (each, each.arrival_ns)
                for each in engine.instruments.values()
                if each.symbol not in self.leaving
            ]
            silent = ((each, arrival_ns) for each, arrival_ns in heard if now_ns - arrival_ns > stale_ns)
            self._dead, self._searched_ns = sorted(silent, key=lambda dead: -dead[1]), now_ns
        while self._dead:
            instrument, arrival_ns = self._dead.pop()
            if (
                instrument.symbol not in spared
                and instrument.symbol not in self.awaited
                and instrument.symbol not in engine.settings.listed
                and instrument.arrival_ns == arrival_ns
                and instrument.condition(now_ns, self.stale_seconds)[0] == "stale"
            ):
                return instrument
        return None

    def _derive(self, restarted: set[str]) -> None:
        """Derive what the settings ask for, afresh where one of its symbols is `restarted`."""
        settings, derived = self._engine.settings, self._engine.derived
        wanted = set(settings.derived)
        ended = [key for key, each in derived.items() if key not in wanted or restarted & {*each.symbols}]
        self._checkpoints.save(ended)
        self.left += ended
        for key in ended:
            derived.remove(key)
        self._checkpoints.save(derived.start_missing(settings))

    def _renew(self, instrument: Instrument) -> None:
        symbol, checkpoints = instrument.symbol, self._checkpoints
        alerts = self._engine.renew(symbol, self._engine.settings.estimator_for(symbol))
        checkpoints.write([checkpoints.of(symbol)], alerts=alerts)
        self.alerts += alerts

    def _retire(self, instrument: Instrument) -> None:
        symbol, checkpoints = instrument.symbol, self._checkpoints
        without_rules = Engine(EngineSettings())
        without_rules.restore(self._engine.save(symbol))
        alerts = without_rules.configure(without_rules.settings)
        retired = Checkpoint("retired", symbol, checkpoints.position, without_rules.save(symbol))
        checkpoints.write([retired], dropped=[("symbol", symbol)], alerts=alerts)
        checkpoints.unsaved_history.forget(instrument)
        self._engine.forget(symbol)
        self.retired.add(symbol)
        self.alerts += alerts
        self.left.append(symbol)

    def _revive(self, symbol: str) -> None:
        instrument = self._engine.restore(self._store.retired(symbol))
        self._checkpoints.unsaved_history.begin(instrument)
        self._checkpoints.write([self._checkpoints.of(symbol)], dropped=[("retired", symbol)])
        self.retired.remove(symbol)
        if not self._engine.settings.allows(instrument.estimator.settings, symbol):
            self._renew(instrument)
