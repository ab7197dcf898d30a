"""A reader's verdict on each symbol: its published state, for as long as its publisher lives. No I/O."""

import logging
import time
from typing import Literal, NamedTuple

import msgspec

from streamvol.protocol.states import HEARTBEAT_SECONDS, Heartbeat, PublishedState, SymbolState
from streamvol_connectors.logs import excerpt

State = Literal[PublishedState, "offline"]

OFFLINE_SECONDS = 5.0
"""Without a heartbeat."""

_CLOCK_DRIFT = 1.1  # Our clock may run so much faster than a publisher's, before its heartbeats seem late.

_log = logging.getLogger(__name__)


class _StatusHead(msgspec.Struct):
    """A status may list thousands of symbols, which this skips."""

    name: str
    state: Literal["online", "offline"]
    part: int = 0


class _Heard(NamedTuple):
    beat: Heartbeat
    sent_at: float
    """By our monotonic clock."""


class Liveness:
    """One thread may tell it the news while others ask."""

    def __init__(self) -> None:
        self.states: dict[str, SymbolState] = {}
        self._heard: dict[str, _Heard] = {}
        self._offline: set[str] = set()

    def clear(self) -> None:
        """For a new connection, since anything may have changed during the break."""
        self._heard.clear()
        self.states.clear()

    def hear_heartbeat(self, beat: Heartbeat, *, retained: bool = False) -> None:
        """A `retained` one may be a dead daemon's last, so it counts only if it shows the present time."""
        sent_at, before = time.monotonic(), self._heard.get(beat.publisher)
        if retained and abs(time.time_ns() - beat.time_ns) > 2 * HEARTBEAT_SECONDS * 1e9:
            return
        if before and before.beat.started_ns == beat.started_ns:
            # One that has waited in a queue is no sign of life now.
            apart_seconds = max(beat.time_ns - before.beat.time_ns, 0) / 1e9
            sent_at = min(sent_at, before.sent_at + _CLOCK_DRIFT * apart_seconds)
        elif before and self._outranks(before.beat, beat):
            return
        self._heard[beat.publisher] = _Heard(beat, sent_at)

    def accepts(self, state: SymbolState) -> bool:
        """False for the last words of a worker that has been replaced."""
        return not ((held := self.states.get(state.symbol)) and self._outranks(held, state))

    def hear_status(self, payload: bytes) -> None:
        """A daemon's status or its will. Raises `ValueError` if it is neither."""
        status = msgspec.json.decode(payload, type=_StatusHead)
        if status.part:  # The other parts outlive their daemon.
            return
        if status.state == "online":
            self._offline.discard(status.name)
        elif status.name not in self._offline:
            self._offline.add(status.name)
            _log.warning("the daemon %s is offline, so its numbers are not live", excerpt(status.name))

    def is_vouched_for(self, message: Heartbeat | SymbolState | None) -> bool:
        """Whether the very process that wrote this is alive."""
        return message is not None and self._started_ns(message.publisher) == message.started_ns

    def has_live_estimate(self, symbol: str) -> bool:
        """Whether the symbol's retained values come from a process that is alive."""
        return bool((held := self.states.get(symbol)) and held.has_estimate and self.is_vouched_for(held))

    def state(self, held: SymbolState | None) -> State:
        """What to make of a symbol's entry in `states`. One that a live publisher lacks has had no tick."""
        if held and self.is_vouched_for(held):
            return held.state
        publishers = [held.publisher] if held else list(self._heard)
        return "offline" if all(self._started_ns(name) is None for name in publishers) else "warming_up"

    def _outranks(self, held: Heartbeat | SymbolState, new: Heartbeat | SymbolState) -> bool:
        return held.started_ns > new.started_ns and self.is_vouched_for(held)

    def _started_ns(self, publisher: str) -> int | None:
        """None unless it is alive."""
        heard = self._heard.get(publisher)
        if not heard or publisher in self._offline or time.monotonic() - heard.sent_at > OFFLINE_SECONDS:
            return None
        return heard.beat.started_ns
