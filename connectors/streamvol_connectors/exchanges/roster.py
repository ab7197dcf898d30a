"""Which symbols to ask a venue for, and when to ask again. It is told the time, and has no socket."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from streamvol_connectors.exchanges.timing import Timing

# A stream is taken for dead once it has been quiet this many times as long as in any recent pause.
_PAUSES_UNTIL_DEAD = 5
_PAUSE_MEMORY = 0.99
# With one refused symbol a round, this stays within the tightest allowance: OKX's 480 requests an hour.
_RENEWALS_PER_ROUND = 100


class Request(NamedTuple):
    """A renewal unsubscribes first, as a venue may think that a dead stream is still running."""

    symbols: list[str]
    renewal: bool = False


@dataclass(slots=True)
class _Stream:
    quiet_since: float = 0.0
    patience_seconds: float = 0.0
    longest_pause_seconds: float = 0.0
    traded: bool = False
    running: bool = False
    """It has traded, or was confirmed, since it was last asked for."""
    confirmed: bool = False
    """The venue says that it serves it, so its silence is the market's."""
    suspect: bool = False
    """It was in a request that the venue refused without saying why, so it is asked for alone."""
    refused: bool = False
    group: Sequence[str] = ()
    """The symbols with which it was last asked for."""


class Roster:
    """The symbols of one connection. Most venues refuse a whole request for one bad symbol in it.

    If each request `is_answered`, the next waits for that, so that a refusal is laid to the right one.
    """

    def __init__(
        self, symbols: Iterable[str], symbols_per_request: int, timing: Timing, *, is_answered: bool = False
    ) -> None:
        self._streams = {symbol: _Stream(patience_seconds=timing.without_trades) for symbol in symbols}
        self._group_size = symbols_per_request
        self._timing = timing
        self._waiting: deque[Request] = deque()
        self._last_asked: Sequence[str] = ()
        self._answer_seconds = timing.without_frames if is_answered else 0.0
        self._wait_until = -math.inf

    @property
    def unheard(self) -> list[str]:
        """The symbols that the venue has neither refused nor sent a trade of."""
        return [symbol for symbol, stream in self._streams.items() if not (stream.traded or stream.refused)]

    @property
    def has_requests(self) -> bool:
        """Whether `next_request` may have something."""
        return bool(self._waiting)

    def open(self) -> None:
        """Start on a new connection."""
        self._waiting.clear()
        self._last_asked, self._wait_until = (), -math.inf
        for stream in self._streams.values():
            stream.running, stream.confirmed, stream.group = False, False, ()
        served = [symbol for symbol, stream in self._streams.items() if not stream.refused]
        self._ask(served or self._longest_quiet(self._streams)[:1])

    def next_request(self, now: float) -> Request | None:
        """What to send next."""
        if not self._waiting or now < self._wait_until:
            return None
        request = self._waiting.popleft()
        self._last_asked, self._wait_until = request.symbols, now + self._answer_seconds
        for symbol in request.symbols:
            stream = self._streams[symbol]
            stream.group, stream.running, stream.quiet_since = request.symbols, False, now
        return request

    def hear(self, symbol: str, now: float) -> None:
        """Note a trade."""
        stream, timing = self._streams[symbol], self._timing
        pause = max(now - stream.quiet_since, _PAUSE_MEMORY * stream.longest_pause_seconds)
        stream.longest_pause_seconds = pause = min(pause, timing.without_trades)
        stream.patience_seconds = min(
            max(_PAUSES_UNTIL_DEAD * pause, timing.between_renewals), timing.without_trades
        )
        stream.quiet_since, stream.traded = now, True
        self._note_served(stream)

    def confirm(self, symbols: Iterable[str]) -> None:
        """Note the venue's answer that it serves these."""
        self._wait_until = -math.inf
        for stream in map(self._streams.__getitem__, symbols):
            stream.confirmed = True
            self._note_served(stream)

    def refuse(self, named: Sequence[str]) -> Sequence[str]:
        """Deal with a refusal that names these symbols, or none. Returns those that are to blame."""
        self._wait_until = -math.inf
        if len(named) > 1 and set(named) == set(self._streams[named[0]].group):
            named = ()  # The venue may only be quoting the request.
        if not named:
            if self._suspect_groups() or len(self._last_asked) != 1:
                return ()
            named = [symbol for symbol in self._last_asked if not self._streams[symbol].running]
        bystanders = {other: None for symbol in named for other in self._streams[symbol].group}
        for symbol in named:
            if not (stream := self._streams[symbol]).refused:
                stream.refused, stream.running, stream.confirmed = True, False, False
                stream.patience_seconds = self._timing.between_renewals
                self._withdraw(symbol)
        self._ask([symbol for symbol in bystanders if self._is_in_doubt(symbol)])
        return named

    def renew(self, now: float) -> list[str]:
        """Ask again for the symbols that are overdue, and wait twice as long next time. Returns them."""
        if self._waiting:
            return []
        overdue = self._longest_quiet(
            symbol
            for symbol, s in self._streams.items()
            if not s.confirmed and now - s.quiet_since >= s.patience_seconds
        )
        quiet = [symbol for symbol in overdue if not self._streams[symbol].refused]
        quiet = quiet[: max(_RENEWALS_PER_ROUND, self._group_size)]
        refused = [symbol for symbol in overdue if self._streams[symbol].refused][:1]
        for stream in map(self._streams.__getitem__, quiet + refused):
            stream.patience_seconds = min(2 * stream.patience_seconds, self._timing.without_trades)
        self._ask(quiet, renewal=True)
        self._ask(refused)
        return quiet + refused

    def _note_served(self, stream: _Stream) -> None:
        stream.running, stream.suspect = True, False
        if stream.refused:  # Then the fault was the venue's, and may be over for the others too.
            stream.refused = False
            self._ask([name for name, other in self._streams.items() if other.refused])

    def _suspect_groups(self) -> bool:
        """Ask for each symbol alone that may have been in the refused request. Returns whether any was."""
        suspects = [
            symbol
            for symbol, stream in self._streams.items()
            if len(stream.group) > 1 and not stream.suspect and self._is_in_doubt(symbol)
        ]
        for symbol in suspects:
            self._streams[symbol].suspect = True
            self._withdraw(symbol)
        self._ask(suspects)
        return bool(suspects)

    def _is_in_doubt(self, symbol: str) -> bool:
        return not (self._streams[symbol].running or self._streams[symbol].refused)

    def _longest_quiet(self, symbols: Iterable[str]) -> list[str]:
        return sorted(symbols, key=lambda symbol: self._streams[symbol].quiet_since)

    def _ask(self, symbols: Sequence[str], renewal: bool = False) -> None:
        """A symbol waits in one request at most, which bounds the queue."""
        waiting = {symbol for request in self._waiting for symbol in request.symbols}
        together: list[str] = []
        alone: list[list[str]] = []
        for symbol in symbols:
            if symbol in waiting:
                continue
            if self._streams[symbol].suspect or self._streams[symbol].refused:
                alone.append([symbol])
            else:
                together.append(symbol)
        self._waiting += [Request(group, renewal) for group in in_groups(together, self._group_size) + alone]

    def _withdraw(self, symbol: str) -> None:
        for request in self._waiting:
            if symbol in request.symbols:
                request.symbols.remove(symbol)
        self._waiting = deque(request for request in self._waiting if request.symbols)


def in_groups(symbols: list[str], size: int) -> list[list[str]]:
    """`symbols` in consecutive groups of at most `size`."""
    return [symbols[start : start + size] for start in range(0, len(symbols), size)]
