"""The WebSocket side of every venue: connect, subscribe, ping, watch for silence, and connect again."""

import asyncio
import logging
import ssl
import time
from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import suppress

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import (
    ConnectionClosed,
    InvalidProxy,
    InvalidStatus,
    InvalidURI,
    WebSocketException,
)
from websockets.frames import CloseCode
from websockets.uri import parse_uri

from streamvol_connectors.addresses import is_loopback
from streamvol_connectors.backoff import Backoff
from streamvol_connectors.drops import count_drop
from streamvol_connectors.errors import FeedInterruptedError, InputError
from streamvol_connectors.exchanges.roster import in_groups
from streamvol_connectors.exchanges.subscription import Subscription
from streamvol_connectors.exchanges.timing import Timing
from streamvol_connectors.exchanges.venue import Venue
from streamvol_connectors.exposure import check_exposure
from streamvol_connectors.keys import Keys, secrets_in_url
from streamvol_connectors.limits import MAX_MESSAGE_BYTES
from streamvol_connectors.logs import RateLimitedLog, excerpt, some_of
from streamvol_connectors.refusals import Refusals
from streamvol_connectors.source import MixedBatch, Position, Source, TickBatch
from streamvol_connectors.tick_queue import TickQueue

_logger = logging.getLogger(__name__)
# At its debug level, the library would log every frame that it sends, a login too.
_socket_logger = logging.getLogger(f"{__name__}.socket")
_socket_logger.setLevel(logging.WARNING)
_SLOW_DOWN_STATUSES = (418, 429)


class ExchangeSource(Source):
    """The trades of `symbols` on one venue, over as many connections as its limits require."""

    def __init__(
        self,
        venue: Venue,
        symbols: Sequence[str],
        url: str | None = None,
        timing: Timing | None = None,
        keys: Keys | None = None,
        *,
        trusted_network: bool = False,
    ) -> None:
        super().__init__(venue.name)
        self.health.connected = False
        self._venue = venue
        self._timing = timing or Timing()
        self._url = venue.url if url is None else url
        try:
            uri = parse_uri(self._url)
        except (InvalidURI, ValueError):
            raise InputError(f"the URL of {venue.name} must be a WebSocket URL, like wss://HOST") from None
        self._host = uri.host
        url_secrets = secrets_in_url(self._url)
        if (keys or url_secrets) and not uri.secure:
            risk = f"the keys of {venue.name} would go to {uri.host} unencrypted"
            check_exposure([uri.host], risk, "use wss://", trusted_network)
        self._instruments = {symbol: f"{venue.name}:{symbol}" for symbol in symbols}
        self.symbols = tuple(self._instruments.values())
        self.exclusive = venue.login is not None
        """Whether a second feed of this name would be turned away."""
        self._refusals = Refusals(venue.name, self._instruments, venue.example_symbol, self.health)
        self._subscriptions = [
            Subscription(
                venue, group, self.health, self._refusals, self._timing, keys, url_secrets=url_secrets
            )
            for group in in_groups(list(self._instruments), venue.symbols_per_connection)
        ]
        self._open_connections = 0
        self._url_works = False
        self._log = RateLimitedLog(_logger)

    def resume(self, positions: Mapping[str, Position]) -> None:
        """A venue cannot go back, but a symbol that is stored was no typo."""
        self._refusals.has_worked |= any(symbol in positions for symbol in self.symbols)

    def batches(self) -> AsyncGenerator[TickBatch | MixedBatch, None]:
        queue = TickQueue()
        return queue.batches(*(self._stay_connected(rank, queue) for rank in range(len(self._subscriptions))))

    async def _stay_connected(self, rank: int, queue: TickQueue) -> None:
        subscription, timing = self._subscriptions[rank], self._timing
        # Venues limit attempts by address, so the connections share one allowance.
        share = len(self._subscriptions)
        backoff = Backoff(timing.first_retry * share, timing.longest_retry * share)
        await asyncio.sleep(rank * timing.between_connections)
        while True:
            started = time.monotonic()
            try:
                async with self._connect() as socket:
                    self._url_works = True
                    await self._run_connection(socket, subscription, queue)
            except ImportError as error:  # A SOCKS proxy needs one more package.
                raise InputError(f"{self.name}: {error}; install it, or change the proxy setting") from error
            except (OSError, EOFError, WebSocketException) as error:
                self._raise_if_hopeless(error)
                if time.monotonic() - started > timing.settled:
                    backoff.reset()
                delay = max(backoff.next_delay(), _seconds_demanded(error))
                cause = excerpt(subscription.without_keys(str(error)) or type(error).__name__, 200)
                message = "%s: no connection to %s: %s; trying again in %.1f s"
                self._log.warning("lost", message, self.name, self._host, cause, delay)
                await asyncio.sleep(delay)

    def _connect(self) -> connect:
        return connect(
            self._url,
            proxy=None if is_loopback(self._host) else True,
            max_size=MAX_MESSAGE_BYTES,
            # Its own pings would time out whenever a slow consumer holds the reader back.
            ping_interval=None,
            close_timeout=1,
            logger=_socket_logger,
        )

    def _raise_if_hopeless(self, error: Exception) -> None:
        """A wrong URL or a barred country shows at once. Later on, the same errors are the venue's."""
        if self._url_works:
            return
        if isinstance(error, InvalidProxy):  # Its text may hold a password.
            raise InputError(f"{self.name}: the system's proxy setting is not valid; correct it") from None
        if isinstance(error, ssl.SSLCertVerificationError):
            raise InputError(
                f"{self.name}: the certificate of {self._host} is not trusted ({error.verify_message}); "
                "check the feed's URL and the system's certificates"
            ) from error
        status = error.response.status_code if isinstance(error, InvalidStatus) else 0
        if 400 <= status < 500 and status not in (408, *_SLOW_DOWN_STATUSES):
            raise InputError(
                f"{self.name}: {self._host} refused the connection with HTTP {status}; "
                "check the feed's URL, and whether the venue serves your country from another host"
            ) from error

    async def _run_connection(
        self, socket: ClientConnection, subscription: Subscription, queue: TickQueue
    ) -> None:
        await self._log_in(socket, subscription)
        _logger.info("%s: connected to %s", self.name, self._host)
        subscription.open()
        self._count_connections(+1)
        news = asyncio.Event()
        duties = self._ask(socket, subscription, news), self._keep_alive(socket, subscription)
        senders = [asyncio.create_task(duty) for duty in duties]
        try:
            await self._receive(socket, subscription, queue, news)
        except ConnectionClosed as closed:
            if closed.sent and closed.sent.code == CloseCode.MESSAGE_TOO_BIG:
                count_drop(self.health.drops, "too_large", self.name, closed.sent.reason)
            raise
        finally:
            self._count_connections(-1)
            for sender in senders:
                sender.cancel()
            await asyncio.wait(senders)
            for sender in senders:
                if not sender.cancelled():
                    sender.result()

    async def _log_in(self, socket: ClientConnection, subscription: Subscription) -> None:
        if (login := subscription.log_in()) is None:
            return
        with suppress(ConnectionClosed):  # The frames that came before the close tell why.
            await socket.send(login)
        try:
            async with asyncio.timeout(self._timing.without_frames):
                while not subscription.admitted:
                    subscription.receive(await socket.recv(decode=False))
        except TimeoutError:
            raise FeedInterruptedError("no reply to the login") from None

    async def _receive(
        self, socket: ClientConnection, subscription: Subscription, queue: TickQueue, news: asyncio.Event
    ) -> None:
        timing, idle_seconds = self._timing, 0.0
        while idle_seconds < timing.without_trades or not self._venue.trades_all_day:
            # Only the wait for the venue counts as silence, never the wait for our own consumer.
            await queue.room()
            started = time.monotonic()
            frame = await self._next_frame(socket)
            idle_seconds += time.monotonic() - started
            for trade in subscription.receive(frame):
                queue.add(self._instruments[trade.symbol], (trade.time_ns, trade.price, None), trade.lost)
                idle_seconds = 0.0
            if subscription.roster.has_requests:
                news.set()
        raise FeedInterruptedError(f"no trade for {timing.without_trades:g} s")

    async def _next_frame(self, socket: ClientConnection) -> bytes:
        """A market that closes sends nothing at night, so there an answered WebSocket ping will do."""
        pong = None
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._timing.without_frames):
                    return await socket.recv(decode=False)
            if self._venue.trades_all_day or (pong and not pong.done()):
                raise FeedInterruptedError(f"silent for {self._timing.without_frames:g} s")
            pong = asyncio.ensure_future(await socket.ping())

    async def _ask(self, socket: ClientConnection, subscription: Subscription, news: asyncio.Event) -> None:
        renew_at = time.monotonic() + self._timing.between_renewals
        with suppress(ConnectionClosed):  # The receiver learns of it too, after the frames still queued.
            while True:
                while requests := subscription.next_requests():
                    for request in requests:
                        await socket.send(request)
                    await asyncio.sleep(len(requests) * self._timing.between_requests)
                news.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(renew_at - time.monotonic()):
                        await news.wait()
                if time.monotonic() >= renew_at:
                    subscription.renew()
                    renew_at = time.monotonic() + self._timing.between_renewals

    async def _keep_alive(self, socket: ClientConnection, subscription: Subscription) -> None:
        check_at: float | None = time.monotonic() + self._timing.settled
        with suppress(ConnectionClosed):
            while True:
                await asyncio.sleep(self._timing.between_pings)
                if self._venue.ping:
                    await socket.send(self._venue.ping)
                if check_at and time.monotonic() > check_at and (unheard := subscription.roster.unheard):
                    # Binance and Alpaca accept any name.
                    check_at, names = None, some_of(unheard)
                    hours = "" if self._venue.trades_all_day else " if the market is open,"
                    _logger.warning("%s: no trade yet in %s;%s check the spelling", self.name, names, hours)

    def _count_connections(self, change: int) -> None:
        self._open_connections += change
        self.health.connected = self._open_connections == len(self._subscriptions)


def _seconds_demanded(error: Exception) -> float:
    """How long a venue that finds us too eager wants us to stay away. Coming back sooner earns a ban."""
    if not isinstance(error, InvalidStatus) or error.response.status_code not in _SLOW_DOWN_STATUSES:
        return 0.0
    try:
        return min(int(error.response.headers["Retry-After"]), 3600)
    except (LookupError, ValueError):
        return 60.0
