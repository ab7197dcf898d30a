"""The feed `databento:DATASET:SYMBOL,SYMBOL`: connect, ask for what was missed, and turn records to ticks."""

import asyncio
import logging
import math
import re
import time
from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import closing
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import databento_dbn as dbn

from streamvol_connectors.addresses import Address, parse_address
from streamvol_connectors.backoff import Backoff
from streamvol_connectors.databento.recovery import Recovery
from streamvol_connectors.databento.session import LoginRefusedError, Session, SubscriptionRequest
from streamvol_connectors.databento.symbols import EXAMPLE, check_symbol, is_continuous, is_off_book, spell
from streamvol_connectors.errors import FeedInterruptedError, InputError
from streamvol_connectors.exchanges.timing import Timing
from streamvol_connectors.keys import Keys, hide
from streamvol_connectors.logs import RateLimitedLog, excerpt
from streamvol_connectors.refusals import Refusals, named_in
from streamvol_connectors.source import ROLL, MixedBatch, Position, Source, TickBatch
from streamvol_connectors.tick_queue import TickQueue
from streamvol_connectors.times import MAX_TIME_NS

_logger = logging.getLogger(__name__)
_DATASET = re.compile(r"[A-Z0-9]{1,16}\.[A-Z0-9.]{1,16}")
_UNKNOWN_ID = -1
_MISTAKES = dbn.ErrorCode.AUTH_FAILED, dbn.ErrorCode.API_KEY_DEACTIVATED, dbn.ErrorCode.INVALID_SUBSCRIPTION


def open_databento(detail: str, url: str | None, key_file: Path | str | None) -> "DatabentoSource":
    """The source for `DATASET:SYMBOL,SYMBOL`. `url`, as `tcp://HOST:PORT`, replaces the dataset's gateway."""
    dataset, _, listed = (part.strip() for part in detail.upper().partition(":"))
    symbols = [symbol.strip() for symbol in listed.split(",") if symbol.strip()]
    if not (_DATASET.fullmatch(dataset) and symbols):
        raise InputError(f"the feed databento needs a dataset and symbols; write it like {EXAMPLE}")
    symbols = [check_symbol(dataset, symbol) for symbol in symbols]
    gateway = None if url is None else parse_address(url.removeprefix("tcp://").rstrip("/"))
    if url is not None and not (gateway and gateway.port):
        raise InputError("the URL of databento must be that of a gateway, like tcp://HOST:13000")
    if find_spec("databento") is None:
        raise InputError("the feed databento needs the vendor's client: pip install 'streamvol[databento]'")
    keys = Keys("databento", ["DATABENTO_API_KEY"], key_file)
    return DatabentoSource(dataset, symbols, keys, gateway)


class DatabentoSource(Source):
    """The trades of `symbols` in one dataset, stamped with the exchange's time."""

    def __init__(
        self,
        dataset: str,
        symbols: Sequence[str],
        keys: Keys,
        gateway: Address | None,
        timing: Timing | None = None,
    ) -> None:
        super().__init__(f"databento:{dataset}")
        self.health.connected = False
        self._dataset = dataset
        self._keys = keys
        self._gateway = gateway
        self._timing = timing or Timing()
        self._instruments = {symbol: f"{self.name}:{symbol}" for symbol in symbols}
        self.symbols = tuple(self._instruments.values())
        self._refusals = Refusals(self.name, self._instruments, "ES.v.0 or NQZ6", self.health)
        self._refusals.has_worked = True  # The gateway serves a symbol later if it is listed later.
        self._recovery = Recovery()
        self._instrument_ids: dict[str, int] = {}
        self._traded_ids: dict[str, int] = {}
        self._symbols_by_id: dict[int, list[str]] = {}
        self._was_admitted = self._was_served = self._is_renewal = False
        self._log = RateLimitedLog(_logger)

    def resume(self, positions: Mapping[str, Position]) -> None:
        own = {symbol: positions[name] for symbol, name in self._instruments.items() if name in positions}
        self._recovery.resume(own)
        self._traded_ids = dict.fromkeys(own, _UNKNOWN_ID)  # They may have rolled meanwhile.

    def batches(self) -> AsyncGenerator[TickBatch | MixedBatch, None]:
        queue = TickQueue()
        return queue.batches(self._stay_connected(queue))

    async def _stay_connected(self, queue: TickQueue) -> None:
        await asyncio.to_thread(import_module, "databento")  # With pandas, this takes a second or more.
        backoff = Backoff(self._timing.first_retry, self._timing.longest_retry)
        try:
            while True:
                started = time.monotonic()
                if cause := await self._hold_session(queue):
                    self.health.connected = False
                    if time.monotonic() - started > self._timing.settled:
                        backoff.reset()
                    delay = backoff.next_delay()
                    message = "%s: no connection: %s; trying again in %.1f s"
                    self._log.warning("lost", message, self.name, cause, delay)
                    await asyncio.sleep(delay)
        finally:
            self.health.connected = False

    async def _hold_session(self, queue: TickQueue) -> str | None:
        """Returns why the session failed, or None if it is time for the next."""
        with closing(
            Session(self._keys.values[0], self._gateway, self._dataset, self._requests())
        ) as session:
            try:
                await self._receive(session, queue)
            except OSError as error:
                cause = excerpt(hide(self._keys.values, str(error)), 200)
                # A limit on connections passes once the gateway finds our last one dead.
                if isinstance(error, LoginRefusedError) and not self._was_admitted and "limit" not in cause:
                    raise InputError(
                        f"{self.name} refused the login: {cause}; "
                        f"check {self._keys.origin}, and that your plan has live data of this dataset"
                    ) from None
                return cause
        return None

    def _requests(self) -> list[SubscriptionRequest]:
        requests: list[SubscriptionRequest] = []
        for start_ns, symbols in self._recovery.begin_session(self._instruments).items():
            continuous = [symbol for symbol in symbols if is_continuous(symbol)]
            raw = [symbol for symbol in symbols if not is_continuous(symbol)]
            requests += (
                SubscriptionRequest(raw, "raw_symbol", start_ns),
                SubscriptionRequest(continuous, "continuous", start_ns),
            )
        return [request for request in requests if request.symbols]

    async def _receive(self, session: Session, queue: TickQueue) -> None:
        """The gateway maps a continuous symbol only when asked, so a session that has one is renewed."""
        timing = self._timing
        records = await session.records(timing.login)
        self._is_renewal = self.health.connected
        if not self._is_renewal:
            _logger.info("%s: connected", self.name)
            self.health.reconnects += self._was_admitted
        self.health.connected = self._was_admitted = True
        self._symbols_by_id.clear()
        may_roll = any(map(is_continuous, self._instruments))
        renew_at = time.monotonic() + timing.between_mappings if may_roll else math.inf
        while True:
            for record in records:
                if isinstance(record, dbn.TradeMsg):
                    self._take_trade(record, queue)
                elif isinstance(record, dbn.SymbolMappingMsg):
                    self._take_mapping(record)
                elif isinstance(record, dbn.SystemMsg):
                    self._take_notice(record)
                elif isinstance(record, dbn.ErrorMsg):
                    self._take_error(record)
            await queue.room()
            if time.monotonic() > renew_at:
                return
            records = await session.records(timing.without_frames)

    def _take_trade(self, trade: dbn.TradeMsg, queue: TickQueue) -> None:
        drops, time_ns = self.health.drops, trade.ts_event
        if not (symbols := self._symbols_by_id.get(trade.instrument_id)):
            drops["unknown_symbol"] += 1
        elif not 0 < time_ns <= MAX_TIME_NS:
            drops["bad_time"] += 1
        elif is_off_book(trade.publisher_id):
            drops["off_market"] += 1
        elif not 0 < trade.price < dbn.UNDEF_PRICE:
            drops["bad_price"] += 1
            message = "%s: dropped a trade of %s without a price above zero (bad_price)"
            self._log.warning("price", message, self.name, symbols[0])
        else:
            self._recovery.hear(time_ns)
            row = time_ns, trade.price / dbn.FIXED_PRICE_SCALE, None
            for symbol in symbols:  # A contract may be listed both by its name and as a continuous one.
                if self._recovery.is_new(symbol, time_ns):
                    traded_id = self._traded_ids.get(symbol, trade.instrument_id)
                    has_rolled = traded_id != trade.instrument_id and is_continuous(symbol)
                    self._traded_ids[symbol] = trade.instrument_id
                    queue.add(self._instruments[symbol], row, ROLL if has_rolled else 0)
                elif not self._is_renewal:  # whose overlap is our own doing, and no sign of trouble
                    drops["duplicate"] += 1

    def _take_mapping(self, mapping: dbn.SymbolMappingMsg) -> None:
        if (symbol := spell(mapping.stype_in_symbol)) not in self._instruments:
            return
        before = self._instrument_ids.get(symbol, mapping.instrument_id)
        if symbol in self._symbols_by_id.get(before, ()):
            self._symbols_by_id[before].remove(symbol)
        if before != mapping.instrument_id and is_continuous(symbol):
            _logger.info("%s: %s has rolled to %s", self.name, symbol, excerpt(mapping.stype_out_symbol))
        self._instrument_ids[symbol] = mapping.instrument_id
        self._symbols_by_id.setdefault(mapping.instrument_id, []).append(symbol)
        self._refusals.clear(symbol)
        self._was_served = True
        if 0 < mapping.ts_event <= MAX_TIME_NS:
            self._recovery.hear(mapping.ts_event)

    def _take_notice(self, notice: dbn.SystemMsg) -> None:
        if notice.is_heartbeat() and notice.ts_event <= MAX_TIME_NS:
            self._recovery.catch_up(notice.ts_event)
        elif notice.code == dbn.SystemCode.REPLAY_COMPLETED:
            self._recovery.is_replaying = False
        elif notice.code == dbn.SystemCode.SLOW_READER_WARNING:
            message = "%s: the gateway finds us behind, so estimates are late; give this daemon fewer symbols"
            self._log.warning("slow", message, self.name)

    def _take_error(self, error: dbn.ErrorMsg) -> None:
        text = hide(self._keys.values, error.err)
        too_old = error.code == dbn.ErrorCode.REPLAY_DATA_AGED_OUT or "start time" in text.lower()
        if error.code == dbn.ErrorCode.SYMBOL_RESOLUTION_FAILED:
            for symbol in (named := named_in(text, self._instruments)):
                self._refusals.add(symbol, text)
            if not named:
                self._log.warning("refused", "%s refused a symbol: %s", self.name, excerpt(text, 300))
            return
        if too_old and self._recovery.reach_back_less():
            self.health.gaps += 1
            _logger.warning(
                "%s: the replay does not reach back far enough, so trades may be missing", self.name
            )
        elif error.code in _MISTAKES and not self._was_served:
            raise InputError(
                f"{self.name} refused the subscription: {excerpt(text, 300)}; check the feed and its key"
            )
        # Even when the gateway would go on, as after skipping records, a new session loses nothing.
        raise FeedInterruptedError(f"the gateway says {text}")
