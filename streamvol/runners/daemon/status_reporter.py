"""Tell the user how things stand: the retained status message, and log lines about drops and notices."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Literal

from streamvol.engine.engine import Engine
from streamvol.engine.instrument import Instrument
from streamvol.protocol.status import Status, SymbolReport
from streamvol.runners.daemon.status_topic import StatusTopic
from streamvol.runners.daemon.symbol_states import SymbolStates
from streamvol.runners.daemon.web.view import SymbolStatus
from streamvol_connectors.logs import RateLimitedLog
from streamvol_connectors.times import format_rfc3339

HEARTBEAT_SECONDS = 30

_SHORTEST_SECONDS = 0.25
_SECONDS_PER_SYMBOL = 0.0005  # 10,000 symbols make a message of 1 MB every 5 s
_SYMBOLS_PER_TURN = 50
_NOTICES_PER_MINUTE = 20
_QUEUE_HINT = " (if mosquitto carries them, check its max_queued_messages)"

_log = logging.getLogger(__name__)


class StatusReporter:
    """Publishes a status whenever it has changed, at a pace that keeps its cost per second fixed."""

    def __init__(
        self,
        name: str,
        engine: Engine,
        states: SymbolStates,
        other_drops: Callable[[], Counter[str]],
        topic: StatusTopic,
    ) -> None:
        self._name = name
        self._engine = engine
        self._states = states
        self._other_drops = other_drops
        self._topic = topic
        self._limited = RateLimitedLog(_log)
        self._notices = 0
        self._statuses = {status.symbol: status for status in states.statuses()}
        self._reports = {s: _report(engine.instruments[s], status) for s, status in self._statuses.items()}
        self._by_activity = dict.fromkeys(self._reports)
        self._refused = other_drops()["too_many_symbols"]
        self._drops: Counter[str] = Counter()
        self._published_at = 0.0

    def tell(self, notices: Iterable[tuple[str, str]]) -> None:
        for symbol, notice in notices:
            self._notices += 1
            self._limited.warning(f"notice {self._notices % _NOTICES_PER_MINUTE}", "%s: %s", symbol, notice)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(max(_SHORTEST_SECONDS, len(self._reports) * _SECONDS_PER_SYMBOL))
            changed, instruments = False, list(self._engine.instruments.values())
            for start in range(0, len(instruments), _SYMBOLS_PER_TURN):
                changed |= self._look_at(instruments[start : start + _SYMBOLS_PER_TURN])
                await asyncio.sleep(0)
            changed |= self._forget_those_gone()
            self._log_refusals()
            overdue = time.monotonic() - self._published_at > HEARTBEAT_SECONDS
            overdue |= self._topic.outdated
            if changed or overdue or self._drops != self._states.drops(self._other_drops()):
                self._send("online")

    def send_now(self, state: Literal["online", "offline"]) -> None:
        self._look_at(self._engine.instruments.values())
        self._forget_those_gone()
        self._send(state)

    def _send(self, state: Literal["online", "offline"]) -> None:
        self._drops, self._published_at = self._states.drops(self._other_drops()), time.monotonic()
        now = format_rfc3339(time.time_ns())
        status = Status(self._name, state, now, self._reports, dict(self._drops))
        self._topic.publish(status, reversed(self._by_activity))

    def _look_at(self, instruments: Iterable[Instrument]) -> bool:
        changed, now_ns = False, time.time_ns()
        for instrument in instruments:
            if self._engine.instruments.get(instrument.symbol) is not instrument:
                continue  # It left while others had their turn.
            old, new = self._statuses.get(instrument.symbol), self._states.status(instrument, now_ns)
            if new is not old:
                changed = True
                if not old or (old.ticks, old.drops) != (new.ticks, new.drops):
                    self._by_activity.pop(instrument.symbol, None)
                    self._by_activity[instrument.symbol] = None
                self._statuses[instrument.symbol] = new
                self._reports[instrument.symbol] = _report(instrument, new)
                self._log_changes(old, new)
        return changed

    def _forget_those_gone(self) -> bool:
        gone = self._reports.keys() - self._engine.instruments.keys()
        for symbol in gone:
            del self._statuses[symbol], self._reports[symbol], self._by_activity[symbol]
        return bool(gone)

    def _log_changes(self, old: SymbolStatus | None, new: SymbolStatus) -> None:
        for reason, count in new.drops.items():
            if (more := count - (old.drops.get(reason, 0) if old else 0)) > 0:
                self._limited.warning(reason, "%s: dropped %s (%s)", new.symbol, _ticks(more), reason)
        lost = new.lost_ticks - (old.lost_ticks if old else 0)
        if lost > 0 or new.gaps > (old.gaps if old else 0):
            ticks = _ticks(lost) if lost > 0 else "ticks"
            self._limited.warning("gap", "%s: lost %s on the way%s", new.symbol, ticks, _QUEUE_HINT)
        if new.state == "stale" and old and old.state != "stale":
            self._limited.warning("stale", "%s is stale: %s", new.symbol, new.notice or "no ticks are coming")

    def _log_refusals(self) -> None:
        if (refused := self._other_drops()["too_many_symbols"]) > self._refused:
            self._refused = refused
            message = "dropped ticks of new symbols (too_many_symbols): raise max_symbols to take them"
            self._limited.warning("too_many_symbols", message)


def _ticks(count: int) -> str:
    return "1 tick" if count == 1 else f"{count:,} ticks"


def _report(instrument: Instrument, status: SymbolStatus) -> SymbolReport:
    return SymbolReport(
        state=status.state,
        warm_up=status.warm_up,
        ticks=status.ticks,
        tick_seq=instrument.heard_seq,
        drops=dict(status.drops),
        gaps=status.gaps,
        restarts=status.restarts,
        notice=status.notice,
        lost_ticks=status.lost_ticks,
    )
