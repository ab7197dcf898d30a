"""Tell the user how things stand: the retained status message, and log lines about drops and notices."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, cast

import msgspec

from streamvol.protocol.status import Status, SymbolReport
from streamvol.runners.daemon.status_topic import StatusTopic
from streamvol.runners.daemon.symbol_states import SymbolStates
from streamvol.runners.daemon.turns import in_turns
from streamvol.runners.daemon.web.view import SymbolStatus
from streamvol_connectors.logs import RateLimitedLog
from streamvol_connectors.times import format_rfc3339

HEARTBEAT_SECONDS = 30

_SHORTEST_SECONDS = 0.25
_SECONDS_PER_SYMBOL = 0.0005  # 10,000 symbols make a message of 1 MB every 5 s
_NOTICES_PER_MINUTE = 20
_QUEUE_HINT = " (if mosquitto carries them, check its max_queued_messages)"

_log = logging.getLogger(__name__)


class StatusReporter:
    """Publishes a status whenever it has changed, at a pace that keeps its cost per second fixed."""

    def __init__(
        self,
        name: str,
        states: SymbolStates,
        other_drops: Callable[[], Counter[str]],
        topic: StatusTopic,
        on_change: Callable[[SymbolStatus], None],
    ) -> None:
        self._name = name
        self._states = states
        self._other_drops = other_drops
        self._topic = topic
        self._on_change = on_change
        self._limited = RateLimitedLog(_log)
        self._notices = 0
        self._statuses = {status.symbol: status for status in states.statuses()}
        self._reports = {symbol: _report(status) for symbol, status in self._statuses.items()}
        self._by_activity = dict.fromkeys(self._reports)
        self._refused = other_drops()["too_many_symbols"]
        self._drops: Counter[str] = Counter()
        self._published_at = 0.0

    def tell(self, notices: Iterable[tuple[str, str]]) -> None:
        for symbol, notice in notices:
            self._notices += 1
            self._limited.warning(f"notice {self._notices % _NOTICES_PER_MINUTE}", "%s: %s", symbol, notice)

    @property
    def pause_seconds(self) -> float:
        return max(_SHORTEST_SECONDS, len(self._reports) * _SECONDS_PER_SYMBOL)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(self.pause_seconds)
            await self.report()

    async def report(self) -> None:
        """Look at the symbols while ticks keep moving, and publish if there is news."""
        statuses = await self._states.survey()
        changed = any(await in_turns(self._take_in, statuses))
        changed |= self._forget_all_but(statuses)
        self._log_refusals()
        overdue = self._topic.outdated or time.monotonic() - self._published_at > HEARTBEAT_SECONDS
        if changed or overdue or self._drops != self._states.drops(self._other_drops()):
            self._send("online")

    def send_now(self, state: Literal["online", "offline"]) -> None:
        statuses = self._states.statuses()
        for status in statuses:
            self._take_in(status)
        self._forget_all_but(statuses)
        self._send(state)

    def _send(self, state: Literal["online", "offline"]) -> None:
        self._drops, self._published_at = self._states.drops(self._other_drops()), time.monotonic()
        now = format_rfc3339(time.time_ns())
        reports = cast(dict[str, SymbolReport], self._reports)  # They encode alike.
        status = Status(self._name, state, now, reports, dict(self._drops))
        self._topic.publish(status, reversed(self._by_activity))

    def _take_in(self, new: SymbolStatus) -> bool:
        """Whether it is news."""
        if new is (old := self._statuses.get(new.symbol)):
            return False
        if not old or (old.ticks, old.drops) != (new.ticks, new.drops):
            self._by_activity.pop(new.symbol, None)
            self._by_activity[new.symbol] = None
        self._statuses[new.symbol], self._reports[new.symbol] = new, _report(new)
        self._log_changes(old, new)
        self._on_change(new)
        return True

    def _forget_all_but(self, statuses: Sequence[SymbolStatus]) -> bool:
        gone = self._reports.keys() - (status.symbol for status in statuses)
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


def _report(status: SymbolStatus) -> msgspec.Raw:
    """Encoded at once, so that the whole message is little more than a copy."""
    report = SymbolReport(
        state=status.state,
        warm_up=status.warm_up,
        ticks=status.ticks,
        tick_seq=status.tick_seq,
        drops=dict(status.drops),
        gaps=status.gaps,
        restarts=status.restarts,
        notice=status.notice,
        lost_ticks=status.lost_ticks,
    )
    return msgspec.Raw(msgspec.json.encode(report))
