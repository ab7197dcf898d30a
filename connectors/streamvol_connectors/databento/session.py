"""One session of the vendor's client, whose calls block, as an asynchronous stream of records."""

import asyncio
import logging
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from streamvol_connectors.addresses import Address
from streamvol_connectors.errors import FeedInterruptedError

MAX_WAITING_RECORDS = 10_000
# The client gives up ten seconds after a heartbeat is due, and leaves its socket open. We must be first.
_HEARTBEAT_SECONDS = 18
_CHECK_SECONDS = 0.1
_CLOSING_SECONDS = 2.0


class LoginRefusedError(FeedInterruptedError):
    """The gateway turned the key away."""


class SubscriptionRequest(NamedTuple):
    """One subscription to trades. `start_ns` asks for a replay from that time."""

    symbols: list[str]
    symbology: str
    start_ns: int | None


class Session:
    """Connects at once, in a thread that does not hold up the end of the process.

    Records come by callback: the client's iterator drops those that arrive just as it starts.
    """

    def __init__(
        self, key: str, gateway: Address | None, dataset: str, requests: Sequence[SubscriptionRequest]
    ) -> None:
        self.admitted = False
        self._loop = asyncio.get_running_loop()
        self._news = asyncio.Event()
        self._room = threading.Condition()
        self._records: list[Any] = []
        self._closing = threading.Event()
        self._end: Exception | None = None
        arguments = key, gateway, dataset, requests
        threading.Thread(target=self._run, args=arguments, name="databento", daemon=True).start()

    async def records(self, patience_seconds: float) -> list[Any]:
        """Wait for news, and return the records so far. Raises why the session ended, once none is left."""
        try:
            async with asyncio.timeout(patience_seconds):
                await self._news.wait()
        except TimeoutError:
            raise FeedInterruptedError(f"silent for {patience_seconds:g} s") from None
        with self._room:
            records, self._records = self._records, []
            self._room.notify()
            if self._end is None:
                self._news.clear()
            elif not records:
                raise self._end
        return records

    def close(self) -> None:
        """Have the thread hang up."""
        self._closing.set()
        with self._room:
            self._room.notify()

    def _run(
        self, key: str, gateway: Address | None, dataset: str, requests: Sequence[SubscriptionRequest]
    ) -> None:
        try:
            self._stream(key, gateway, dataset, requests)
            end: Exception = FeedInterruptedError("the gateway closed the connection")
        except Exception as error:  # It is raised again in `records`.
            end = error
        with self._room:
            self._end = end
        self._wake()

    def _stream(
        self, key: str, gateway: Address | None, dataset: str, requests: Sequence[SubscriptionRequest]
    ) -> None:
        import databento

        # It would log a part of the key, and repeat each of our own reports.
        logging.getLogger("databento").setLevel(logging.CRITICAL)
        address: dict[str, Any] = {"gateway": gateway.host, "port": gateway.port} if gateway else {}
        client = databento.Live(key, heartbeat_interval_s=_HEARTBEAT_SECONDS, **address)
        client.add_callback(self._take)
        try:
            for request in requests:
                client.subscribe(dataset, "trades", request.symbols, request.symbology, request.start_ns)
                self.admitted = True
            self._wake()
            with suppress(ValueError):  # It is closed already, and `block_for_close` tells why.
                client.start()
            while client.is_connected() and not self._closing.wait(_CHECK_SECONDS):
                pass
            client.stop()
            client.block_for_close(_CLOSING_SECONDS)
        except databento.BentoError as error:
            # The client has one class of error, so only its words tell a refusal from a lost connection.
            passing = self.admitted or str(error).startswith(("Connection to", "Authentication with"))
            raise (FeedInterruptedError if passing else LoginRefusedError)(str(error)) from None

    def _take(self, record: Any) -> None:
        """While this waits, the client reads nothing, and TCP holds the gateway back."""
        with self._room:
            while len(self._records) >= MAX_WAITING_RECORDS and not self._closing.is_set():
                self._room.wait()
            if not self._closing.is_set():
                self._records.append(record)
            if len(self._records) == 1:
                self._wake()

    def _wake(self) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._news.set)
