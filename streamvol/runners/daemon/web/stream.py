"""Server-sent events. A client gets every jump or loses its connection; of all else, only the newest."""

import asyncio
import logging
import time
from contextlib import ExitStack

import msgspec
from aiohttp import web

from streamvol.core.events import Covolatility, Estimate, Jump
from streamvol.protocol.encoding import Event, encode_event
from streamvol.runners.daemon.web.api import state_fields
from streamvol.runners.daemon.web.queries import allow_only
from streamvol.runners.daemon.web.replies import Refusal, cut_off, taking_turns, write_in_time
from streamvol.runners.daemon.web.view import DaemonView

MAX_CLIENTS = 64
MAX_WAITING_JUMPS = 10_000
"""Per client. One more cuts it off."""
ROUND_SECONDS = 0.2
"""The least time between two estimates of one symbol."""
EVENTS_PER_SECOND = 2_000
"""With many busy symbols, rounds grow longer to keep below this."""
LONGEST_ROUND_SECONDS = 5.0
"""Well short of the silence that the page takes for a lost connection."""
STATUS_SECONDS = 1.0

# The second header stops nginx from holding events back.
_HEADERS = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}

log = logging.getLogger(__name__)

# An event's name, and the symbols that it is about. A newer event replaces an unsent one with the same key.
_Key = tuple[str, tuple[str, ...]]


def _key(event: Estimate | Covolatility) -> _Key:
    if isinstance(event, Estimate):
        return "estimate", (event.symbol,)
    return "covolatility", (event.symbol_a, event.symbol_b)


def _frame(name: str, data: bytes) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (name.encode(), data)


class _Client:
    """What one connection has yet to be sent."""

    def __init__(self, request: web.Request) -> None:
        self.request = request
        self._symbols = frozenset(request.query.getall("symbol", ()))
        self._jumps: list[bytes] = []
        self._newest: dict[_Key, bytes] = {}
        self._waiting = asyncio.Event()

    def wants(self, symbols: tuple[str, ...]) -> bool:
        return not (self._symbols and symbols and self._symbols.isdisjoint(symbols))

    def offer(self, key: _Key, frame: bytes) -> None:
        if self.wants(key[1]):
            self._newest[key] = frame
            self._waiting.set()

    def offer_jump(self, symbol: str, frame: bytes) -> None:
        if not self.wants((symbol,)):
            return
        if len(self._jumps) < MAX_WAITING_JUMPS:
            self._jumps.append(frame)
            self._waiting.set()
        else:
            cut_off(self.request)

    async def take(self) -> bytes:
        await self._waiting.wait()
        self._waiting.clear()
        frames = b"".join((*self._jumps, *self._newest.values()))
        self._jumps, self._newest = [], {}
        return frames


class _Relay:
    """Hands the daemon's events to clients. Each event is encoded once, however many listen."""

    def __init__(self, view: DaemonView) -> None:
        self.clients: set[_Client] = set()
        self._view = view
        self._retained: dict[_Key, bytes] = {}
        self._next_status = 0.0
        newest = (*(status.estimate for status in view.symbols()), *view.pairs().values())
        self._unsent = {_key(event): event for event in newest if event is not None}

    def join(self, client: _Client) -> None:
        self.clients.add(client)
        for key, frame in self._retained.items():
            client.offer(key, frame)

    def hear(self, event: Event) -> None:
        if isinstance(event, Jump):
            frame = _frame("jump", encode_event(event))
            for client in self.clients:
                client.offer_jump(event.symbol, frame)
        elif isinstance(event, Estimate | Covolatility):
            self._unsent[_key(event)] = event

    async def run(self) -> None:
        while True:
            events, self._unsent = self._unsent, {}
            async for key, event in taking_turns(events.items()):
                self._send(key, encode_event(event))
            if time.monotonic() >= self._next_status:
                await self._send_status()
            await asyncio.sleep(
                min(max(ROUND_SECONDS, len(events) / EVENTS_PER_SECOND), LONGEST_ROUND_SECONDS)
            )

    async def _send_status(self) -> None:
        symbols = tuple(self._view.symbols())
        self._next_status = time.monotonic() + STATUS_SECONDS
        async for status in taking_turns(symbols):
            self._send(("state", (status.symbol,)), msgspec.json.encode(state_fields(status)))
        beat = {"name": self._view.name, "unready": list(self._view.unready())}
        self._send(("heartbeat", ()), msgspec.json.encode(beat), repeat=True)

    def _send(self, key: _Key, data: bytes, *, repeat: bool = False) -> None:
        frame = _frame(key[0], data)
        if repeat or frame != self._retained.get(key):
            self._retained[key] = frame
            for client in self.clients:
                client.offer(key, frame)


class EventStreams:
    """Serves the event stream. While nobody is connected, it costs the daemon nothing."""

    def __init__(self, view: DaemonView) -> None:
        self._view = view
        self._relay: _Relay | None = None
        self._running = ExitStack()

    async def serve(self, request: web.Request) -> web.StreamResponse:
        allow_only(request, "symbol")
        relay = self._relay or self._start()
        if len(relay.clients) >= MAX_CLIENTS:
            raise Refusal(503, f"{MAX_CLIENTS} event streams are open; close one")
        client = _Client(request)
        # Join before the headers go out: a client that has them misses no later jump.
        relay.join(client)
        try:
            response = web.StreamResponse(headers=_HEADERS)
            await response.prepare(request)
            while await write_in_time(request, response.write(await client.take())):
                pass
            return response
        finally:
            relay.clients.remove(client)
            if relay is self._relay and not relay.clients:
                self.close()

    def _start(self) -> _Relay:
        relay = self._relay = _Relay(self._view)
        self._running.enter_context(self._view.listen(relay.hear))
        task = asyncio.create_task(relay.run(), name="event stream")
        task.add_done_callback(self._relay_ended)
        self._running.callback(task.cancel)
        return relay

    def _relay_ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            log.error("the event stream failed; its clients must connect again", exc_info=task.exception())
            self.close()

    def close(self) -> None:
        """End every stream."""
        self._running.close()
        if self._relay is not None:
            for client in self._relay.clients:
                cut_off(client.request)
            self._relay = None
