"""One connection's symbols, without the socket: requests out, frames in, new trades out."""

import json
import math
from collections.abc import Sequence

import msgspec

from streamvol_connectors.drops import count_drop
from streamvol_connectors.errors import InputError
from streamvol_connectors.exchanges.trade_ids import OpaqueIds, RisingIds
from streamvol_connectors.exchanges.venue import BadTrade, Interruption, NewestId, Refusal, Trade, Venue
from streamvol_connectors.json_shape import too_deep
from streamvol_connectors.logs import excerpt
from streamvol_connectors.source import SourceHealth


class FeedInterruptedError(ConnectionError):
    """The connection is no good any more, but a new one may be."""


class Subscription:
    """The state that outlasts a connection, so that a new one takes up where the last left off."""

    def __init__(self, venue: Venue, symbols: Sequence[str], health: SourceHealth) -> None:
        self._venue = venue
        self._symbols = dict.fromkeys(symbols)
        self._health = health
        self._ids = RisingIds(health) if venue.numbers_trades else OpaqueIds(health)
        self.unheard = set(symbols)
        """The symbols of which the venue has yet to send a trade."""

    def requests(self) -> list[str]:
        """What to send on a new connection."""
        groups = in_groups(list(self._symbols), self._venue.symbols_per_request)
        return [json.dumps(request) for group in groups for request in self._venue.subscribe(group)]

    def resume(self) -> None:
        """Hear that a lost connection was replaced."""
        self._health.reconnects += 1
        self._ids.resume()

    def receive(self, frame: bytes) -> list[Trade]:
        """The new trades in `frame`. Whatever is dropped is counted.

        Raises `InputError` if the subscription is refused, and `FeedInterruptedError` to ask for a new
        connection.
        """
        trades = []
        for event in self._venue.decode(self._parse(frame)):
            match event:
                case Trade() if event.symbol in self._symbols:
                    self.unheard.discard(event.symbol)
                    trades.append(event)
                case Trade():
                    self._drop("unknown_symbol", frame)
                case BadTrade(reason):
                    self._drop(reason, frame)
                case NewestId():
                    self._ids.hear(event)
                case Interruption(text):
                    raise FeedInterruptedError(f"the venue says {excerpt(text)}")
                case Refusal(text):
                    raise InputError(
                        f"{self._venue.name} refused the subscription: {excerpt(text, 300)}; "
                        f"check the symbols, which it writes like {self._venue.example_symbol}"
                    )
        # Prices come last, since a trade at zero still uses up an id.
        trades = self._ids.new_trades(trades)
        priced = [trade for trade in trades if 0 < trade.price < math.inf]
        if len(priced) < len(trades):
            self._health.drops["bad_price"] += len(trades) - len(priced)
        return priced

    def _parse(self, frame: bytes) -> object:
        if frame == b"pong":  # OKX's reply is not JSON.
            return None
        if too_deep(frame):
            self._drop("too_deep", frame)
            return None
        try:
            return msgspec.json.decode(frame)
        except (msgspec.DecodeError, ValueError):
            self._drop("malformed", frame)
            return None

    def _drop(self, reason: str, frame: bytes) -> None:
        count_drop(self._health.drops, reason, self._venue.name, frame)


def in_groups(symbols: Sequence[str], size: int) -> list[Sequence[str]]:
    """`symbols` in consecutive groups of at most `size`."""
    return [symbols[start : start + size] for start in range(0, len(symbols), size)]
