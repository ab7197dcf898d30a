"""The WebSocket side of every venue: connect, subscribe, ping, watch for silence, and connect again."""

import asyncio
import logging
import ssl
import time
from collections.abc import AsyncGenerator, Sequence
from contextlib import suppress
from dataclasses import dataclass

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
from streamvol_connectors.errors import InputError
from streamvol_connectors.exchanges.subscription import FeedInterruptedError, Subscription, in_groups
from streamvol_connectors.exchanges.venue import Venue
from streamvol_connectors.limits import MAX_MESSAGE_BYTES
from streamvol_connectors.logs import RateLimitedLog, excerpt
from streamvol_connectors.source import Source, TickBatch
from streamvol_connectors.tick_queue import TickQueue

_logger = logging.getLogger(__name__)
_SLOW_DOWN_STATUSES = (418, 429)


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The runner's patience, in seconds. The defaults are within the limits of every venue."""

    between_requests: float = 0.35
    between_connections: float = 1.0
    between_pings: float = 10.0
    without_frames: float = 25.0
    without_trades: float = 600.0
    """A venue can go on answering pings on a connection whose subscription has died."""
    first_retry: float = 0.5
    longest_retry: float = 30.0
    settled: float = 60.0
    """By this age a connection has proved sound, and a symbol without a trade may be misspelt."""


class ExchangeSource(Source):
    """The trades of `symbols` on one venue, over as many connections as its limits require."""

    def __init__(
        self, venue: Venue, symbols: Sequence[str], url: str | None = None, timing: Timing | None = None
    ) -> None:
        super().__init__(venue.name)
        self.health.connected = False
        self._venue = venue
        self._timing = timing or Timing()
        self._url = venue.url if url is None else url
        try:
            self._host = parse_uri(self._url).host
        except (InvalidURI, ValueError):
            raise InputError(f"the URL of {venue.name} must be a WebSocket URL like {venue.url}") from None
        self._instruments = {symbol: f"{venue.name}:{symbol}" for symbol in symbols}
        self.symbols = tuple(self._instruments.values())
        groups = in_groups(list(self._instruments), venue.symbols_per_connection)
        self._subscriptions = [Subscription(venue, group, self.health) for group in groups]
        self._open_connections = 0
        self._url_works = False
        self._log = RateLimitedLog(_logger)

    def batches(self) -> AsyncGenerator[TickBatch, None]:
        queue = TickQueue()
        return queue.batches(*(self._stay_connected(rank, queue) for rank in range(len(self._subscriptions))))

    async def _stay_connected(self, rank: int, queue: TickQueue) -> None:
        subscription, timing = self._subscriptions[rank], self._timing
        # Venues limit attempts by address, so the connections share one allowance.
        share = len(self._subscriptions)
        backoff = Backoff(timing.first_retry * share, timing.longest_retry * share)
        await asyncio.sleep(rank * timing.between_connections)
        resuming = False
        while True:
            started = time.monotonic()
            try:
                async with self._connect() as socket:
                    if resuming:
                        subscription.resume()
                    resuming = self._url_works = True
                    await self._converse(socket, subscription, queue)
            except ImportError as error:  # A SOCKS proxy needs one more package.
                raise InputError(f"{self.name}: {error}; install it, or change the proxy setting") from error
            except (OSError, EOFError, WebSocketException) as error:
                self._raise_if_hopeless(error)
                if time.monotonic() - started > timing.settled:
                    backoff.reset()
                delay = max(backoff.next_delay(), _seconds_demanded(error))
                cause = excerpt(str(error) or type(error).__name__, 200)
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

    async def _converse(self, socket: ClientConnection, subscription: Subscription, queue: TickQueue) -> None:
        _logger.info("%s: connected to %s", self.name, self._host)
        self._count_connections(+1)
        sender = asyncio.create_task(self._send(socket, subscription))
        try:
            await self._receive(socket, subscription, queue)
        except ConnectionClosed as closed:
            if closed.sent and closed.sent.code == CloseCode.MESSAGE_TOO_BIG:
                count_drop(self.health.drops, "too_large", self.name, closed.sent.reason)
            raise
        finally:
            self._count_connections(-1)
            sender.cancel()
            await asyncio.wait([sender])
            if not sender.cancelled():
                sender.result()

    async def _receive(self, socket: ClientConnection, subscription: Subscription, queue: TickQueue) -> None:
        timing, idle_seconds = self._timing, 0.0
        while idle_seconds < timing.without_trades:
            # Only the wait for the venue counts as silence, never the wait for our own consumer.
            await queue.room()
            started = time.monotonic()
            try:
                async with asyncio.timeout(timing.without_frames):
                    frame = await socket.recv(decode=False)
            except TimeoutError:
                raise FeedInterruptedError(f"silent for {timing.without_frames:g} s") from None
            idle_seconds += time.monotonic() - started
            if trades := subscription.receive(frame):
                queue.extend((self._instruments[t.symbol], (t.time_ns, t.price, None)) for t in trades)
                idle_seconds = 0.0
        raise FeedInterruptedError(f"no trade for {timing.without_trades:g} s")

    async def _send(self, socket: ClientConnection, subscription: Subscription) -> None:
        with suppress(ConnectionClosed):  # The receiver learns of it too, after the frames still queued.
            for request in subscription.requests():
                await socket.send(request)
                await asyncio.sleep(self._timing.between_requests)
            check_at: float | None = time.monotonic() + self._timing.settled
            while True:
                await asyncio.sleep(self._timing.between_pings)
                if self._venue.ping:
                    await socket.send(self._venue.ping)
                if check_at and time.monotonic() > check_at and subscription.unheard:
                    # Binance, for one, accepts any name.
                    check_at, names = None, ", ".join(sorted(subscription.unheard))
                    _logger.warning("%s: no trade yet in %s; check the spelling", self.name, names)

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
