"""One connection's symbols, without the socket: requests out, frames in, new trades out."""

import json
import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence

import msgspec

from streamvol_connectors.drops import count_drop
from streamvol_connectors.errors import FeedInterruptedError, InputError
from streamvol_connectors.exchanges.roster import Roster
from streamvol_connectors.exchanges.timing import Timing
from streamvol_connectors.exchanges.trade_ids import OpaqueIds, RisingIds
from streamvol_connectors.exchanges.venue import (
    AccessDenied,
    BadTrade,
    Confirmation,
    Event,
    Interruption,
    LoginAccepted,
    NewestId,
    Refusal,
    Trade,
    Venue,
)
from streamvol_connectors.json_shape import json_shape, too_deep
from streamvol_connectors.keys import Keys, hide
from streamvol_connectors.limits import MAX_FRAME_VALUES
from streamvol_connectors.logs import RateLimitedLog, excerpt, some_of
from streamvol_connectors.refusals import Refusals, named_in
from streamvol_connectors.source import SourceHealth

_logger = logging.getLogger(__name__)


class Subscription:
    """The state that outlasts a connection, so that a new one takes up where the last left off."""

    def __init__(
        self,
        venue: Venue,
        symbols: Sequence[str],
        health: SourceHealth,
        refusals: Refusals,
        timing: Timing,
        keys: Keys | None = None,
        clock: Callable[[], float] = time.monotonic,
        url_secrets: Sequence[str] = (),
    ) -> None:
        self._venue = venue
        # A venue may accept a symbol in any case, and answer in its own.
        self._symbols = {symbol.upper(): symbol for symbol in symbols}
        self._health = health
        self._refusals = refusals
        self._keys = keys
        self._secrets = [*url_secrets, *(keys.values if keys else ())]
        self._clock = clock
        self._ids = RisingIds(venue.name, health) if venue.numbers_trades else OpaqueIds(health)
        self._lost: Counter[str] = Counter()
        self._was_open = False
        self._log = RateLimitedLog(_logger)
        self.roster = Roster(symbols, venue.symbols_per_request, timing, is_answered=venue.answers_requests)
        self.admitted = False
        """Whether the venue has accepted the latest login."""

    def log_in(self) -> str | None:
        """What to send first on a new connection, if the venue wants a login."""
        self.admitted = False
        login = self._venue.login
        return json.dumps(login.request(*self._keys.values)) if login and self._keys else None

    def open(self) -> None:
        """Hear that a new connection is ready for requests."""
        if self._was_open:
            self._health.reconnects += 1
            self._refusals.has_worked = True
            self._ids.resume()
        self._was_open = True
        self.roster.open()

    def next_requests(self) -> list[str]:
        """What to send now, in one go."""
        if (request := self.roster.next_request(self._clock())) is None:
            return []
        verbs = ["unsubscribe", "subscribe"] if request.renewal else ["subscribe"]
        return [json.dumps(each) for verb in verbs for each in self._venue.requests(verb, request.symbols)]

    def renew(self) -> None:
        """Look for symbols whose streams may have died. Call it now and then."""
        self._refusals.has_worked |= not self._health.refused_symbols
        if symbols := self.roster.renew(self._clock()):
            _logger.info(
                "%s: no trade in %s for a while; subscribing again", self._venue.name, some_of(symbols)
            )

    def receive(self, frame: bytes) -> list[Trade]:
        """The new trades in `frame`. Whatever is dropped is counted.

        Raises `InputError` if the feed cannot work as it is set up, and `FeedInterruptedError` to ask for a
        new connection.
        """
        trades = []
        for event in self._venue.decode(self._parse(frame)):
            if not isinstance(event, Trade):
                self._handle(event, frame)
            elif symbol := self._symbols.get(event.symbol.upper()):
                event.symbol = symbol
                trades.append(event)
            else:
                self._drop("unknown_symbol", frame)
        for symbol in {trade.symbol for trade in trades}:
            self.roster.hear(symbol, self._clock())
            self._refusals.clear(symbol)
        # Prices come last, since a trade at zero still uses up an id.
        return [trade for trade in self._ids.new_trades(trades) if self._has_a_market_price(trade)]

    def without_keys(self, text: str) -> str:
        """The venue's `text`, fit to be logged."""
        return hide(self._secrets, text)

    def _handle(self, event: Event, frame: bytes) -> None:
        match event:
            case BadTrade(reason):
                self._drop(reason, frame)
            case NewestId():
                self._ids.hear(event)
            case LoginAccepted():
                self.admitted = True
            case Confirmation(listed):
                symbols = [self._symbols[name] for name in map(str.upper, listed) if name in self._symbols]
                self.roster.confirm(symbols)
                for symbol in symbols:
                    self._refusals.clear(symbol)
            case AccessDenied(text) if self.admitted:  # It is the reply to a request, then.
                self._refuse(named_in(text, self._symbols.values()), text, "check that your plan covers it")
            case AccessDenied(text) if self._keys and not self._was_open:
                raise InputError(
                    f"{self._venue.name} refused the login: {excerpt(self.without_keys(text))}; "
                    f"check {self._keys.origin}, and that your plan covers this feed"
                )
            case Refusal(text, symbol, remedy):
                self._refuse(named_in(symbol or text, self._symbols.values()), text, remedy)
            # However passing its words, a fault of one symbol is no reason to cut off the others.
            case Interruption(text) if named := named_in(text, self._symbols.values()):
                self._refuse(named, text)
            case Interruption(text) | AccessDenied(text):
                raise FeedInterruptedError(f"the venue says {excerpt(self.without_keys(text))}")

    def _refuse(self, named: Sequence[str], text: str, remedy: str = "") -> None:
        text = self.without_keys(text)
        blamed = self.roster.refuse(named)
        for symbol in blamed:
            self._refusals.add(symbol, text, remedy)
        if not blamed:
            self._log.warning("refused", "%s refused a request: %s", self._venue.name, excerpt(text, 300))

    def _has_a_market_price(self, trade: Trade) -> bool:
        """If not, the next trade tells of the loss before this one."""
        if trade.off_market or not 0 < trade.price < math.inf:
            self._health.drops["off_market" if trade.off_market else "bad_price"] += 1
            self._lost[trade.symbol] += trade.lost
            return False
        trade.lost += self._lost.pop(trade.symbol, 0)
        return True

    def _parse(self, frame: bytes) -> object:
        if frame == b"pong":  # OKX's reply is not JSON.
            return None
        if too_deep(frame):
            self._drop("too_deep", frame)
            return None
        if len(frame) > MAX_FRAME_VALUES and json_shape(frame).values > MAX_FRAME_VALUES:
            self._drop("too_large", frame)
            return None
        try:
            return msgspec.json.decode(frame)
        except (msgspec.DecodeError, ValueError):
            self._drop("malformed", frame)
            return None

    def _drop(self, reason: str, frame: bytes) -> None:
        count_drop(
            self._health.drops,
            reason,
            self._venue.name,
            self.without_keys(frame[:1024].decode(errors="replace")),
        )
