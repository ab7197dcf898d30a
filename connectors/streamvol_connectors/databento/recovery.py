"""Ask for what was missed, and take no trade twice.

Trades have no ids. Databento's recipe is to replay from the newest stamp, and to skip as many trades with
that stamp as were taken before.
"""

from collections.abc import Iterable, Mapping

from streamvol_connectors.source import Position
from streamvol_connectors.times import NS_PER_SECOND

# Symbols further behind than this are asked for apart, so that one quiet symbol does not replay them all.
_TOGETHER_NS = 600 * NS_PER_SECOND
_ALL_THAT_IS_KEPT = 0
_LATEST_REPORT_NS = 60 * NS_PER_SECOND  # how long after its stamp a trade may still reach the gateway


class Recovery:
    """Where each symbol stands, across sessions."""

    def __init__(self) -> None:
        self.is_replaying = False
        self._positions: dict[str, Position] = {}
        self._to_skip: dict[str, Position] = {}
        self._began_ns: int | None = None
        self._complete_ns = 0
        self._too_old_ns = _ALL_THAT_IS_KEPT
        self._asked_ns: set[int] = set()

    def resume(self, positions: Mapping[str, Position]) -> None:
        """Take up where an earlier run left off."""
        self._positions = {symbol: Position(*position) for symbol, position in positions.items()}

    def begin_session(self, symbols: Iterable[str]) -> dict[int | None, list[str]]:
        """The symbols to ask for, by the time from which to replay them. None is from now on."""
        self._to_skip = dict(self._positions)
        since = {s: self._positions[s].time_ns if s in self._positions else self._began_ns for s in symbols}
        since = {s: None if ns is None else max(ns, self._complete_ns) for s, ns in since.items()}
        known = [time_ns for time_ns in since.values() if time_ns is not None]
        earliest_ns, newest_ns = min(known, default=0), max(known, default=0)
        recent_ns = min((time_ns for time_ns in known if time_ns >= newest_ns - _TOGETHER_NS), default=0)
        starts: dict[int | None, list[str]] = {}
        for symbol, time_ns in since.items():
            if time_ns is not None:
                time_ns = recent_ns if time_ns >= recent_ns else earliest_ns
                time_ns = time_ns if time_ns > self._too_old_ns else _ALL_THAT_IS_KEPT
            starts.setdefault(time_ns, []).append(symbol)
        self._asked_ns = {time_ns for time_ns in starts if time_ns}
        self.is_replaying = bool(known)
        return starts

    def reach_back_less(self) -> bool:
        """The gateway no longer has the earliest start asked for. Returns whether any was asked for."""
        self._too_old_ns = min(self._asked_ns, default=self._too_old_ns)
        return bool(self._asked_ns)

    def hear(self, time_ns: int) -> None:
        """Note a time at which the feed was running. Symbols that have yet to trade are replayed from it."""
        if self._began_ns is None or time_ns < self._began_ns:
            self._began_ns = time_ns

    def catch_up(self, time_ns: int) -> None:
        """Note a time at which the gateway had nothing to send. No later replay need reach before it."""
        if not self.is_replaying:
            self._complete_ns = time_ns - _LATEST_REPORT_NS

    def is_new(self, symbol: str, time_ns: int) -> bool:
        """Whether this trade is yet to be taken. If so, it now counts as taken."""
        if taken := self._to_skip.get(symbol):
            if time_ns < taken.time_ns:
                return False
            if time_ns == taken.time_ns and taken.ticks:
                self._to_skip[symbol] = Position(time_ns, taken.ticks - 1)
                return False
            if time_ns > taken.time_ns:
                del self._to_skip[symbol]
        newest = self._positions.get(symbol)
        if newest is None or time_ns > newest.time_ns:
            self._positions[symbol] = Position(time_ns, 1)
        elif time_ns == newest.time_ns:
            self._positions[symbol] = Position(time_ns, newest.ticks + 1)
        return True
