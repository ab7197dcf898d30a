"""What each client of the event stream is sent.

It gets every jump and alert or loses its connection; of all else, only the newest.
"""

import asyncio
import time
from collections.abc import Sequence
from itertools import islice

import msgspec
from aiohttp import web

from streamvol.core.derived import DerivedEvent, DerivedKey
from streamvol.core.events import Alert, Estimate, Forecast, Jump
from streamvol.protocol.encoding import TYPE_NAMES, Event, encode_event, encode_forecasts
from streamvol.runners.daemon.turns import in_turns
from streamvol.runners.daemon.web.api import ITEMS_PER_WRITE, state_fields
from streamvol.runners.daemon.web.view import DaemonView, SymbolStatus
from streamvol.runners.shared.http.replies import Refusal, cut_off
from streamvol_connectors.logs import excerpt

MAX_WAITING_JUMPS = 10_000
"""Per client, alerts included. One more cuts it off."""
ROUND_SECONDS = 0.2
"""The least time between two estimates of one symbol."""
EVENTS_PER_SECOND = 2_000
"""With many busy symbols, rounds grow longer to keep below this."""
LONGEST_ROUND_SECONDS = 5.0
"""Well short of the silence that the page takes for a lost connection."""
STATUS_SECONDS = 1.0
ON_REQUEST = ("alert", "forecasts", "retired", "settled_jump")
"""Events that only a client that names them in `include` gets."""

# An event's name, and the symbols that it is about. A newer event replaces an unsent one with the same key.
_Key = tuple[str, tuple[str, ...]]


def _frame(name: str, data: bytes) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (name.encode(), data)


def _unwanted(request: web.Request) -> frozenset[str]:
    names = {name for text in request.query.getall("include", ()) for name in text.split(",")}
    if unknown := names.difference(ON_REQUEST):
        raise Refusal(400, f"include takes {', '.join(ON_REQUEST)}, not {excerpt(min(unknown))}")
    return frozenset(ON_REQUEST) - names


class Client:
    """What one connection has yet to be sent."""

    def __init__(self, request: web.Request) -> None:
        self.request = request
        self.unwanted = _unwanted(request)
        self._symbols = frozenset(request.query.getall("symbol", ()))
        self._every: list[bytes] = []
        self._newest: dict[_Key, bytes] = {}
        self._waiting = asyncio.Event()

    def wants(self, key: _Key) -> bool:
        name, symbols = key
        of_others = self._symbols and symbols and self._symbols.isdisjoint(symbols)
        return not (of_others or name in self.unwanted)

    def offer(self, key: _Key, frame: bytes) -> None:
        if self.wants(key):
            self._newest[key] = frame
            self._waiting.set()

    def withdraw(self, key: _Key) -> None:
        self._newest.pop(key, None)

    def append(self, key: _Key, frame: bytes) -> None:
        """Queue an event that no newer one replaces."""
        if not self.wants(key):
            return
        if len(self._every) < MAX_WAITING_JUMPS:
            self._every.append(frame)
            self._waiting.set()
        else:
            cut_off(self.request)

    async def take(self) -> bytes:
        await asyncio.sleep(0)  # A write to a socket with room gives nobody else a turn.
        await self._waiting.wait()
        frames, self._every = self._every, []
        frames += map(self._newest.pop, list(islice(self._newest, ITEMS_PER_WRITE)))
        if not self._newest:
            self._waiting.clear()
        return b"".join(frames)


class Relay:
    """Hands the daemon's events to clients. Each event is encoded once, however many listen."""

    def __init__(self, view: DaemonView) -> None:
        self.clients: set[Client] = set()
        self._view = view
        self._retained: dict[_Key, bytes] = {}
        self._statuses: dict[str, SymbolStatus] = {}
        self._next_status = 0.0
        self._unsent: dict[_Key, Estimate | DerivedEvent] = {}
        self._new_forecasts: set[str] = set()
        for event in filter(None, (each.latest for each in view.derived().values())):
            self.hear(event)

    async def catch_up(self, client: Client) -> None:
        """Offer a newcomer what the others have had."""

        def offer(key: _Key) -> None:
            if frame := self._retained.get(key):
                client.offer(key, frame)

        if "forecasts" not in client.unwanted:
            await self._send_forecasts(list(self._statuses))
        await in_turns(offer, list(self._retained))

    def hear(self, event: Event) -> None:
        if isinstance(event, Jump | Alert):
            self._append((TYPE_NAMES[type(event)], (event.symbol,)), encode_event(event))
        elif isinstance(event, Estimate):
            self._unsent["estimate", (event.symbol,)] = event
        elif isinstance(event, Forecast):
            self._new_forecasts.add(event.symbol)
        else:
            self._unsent[TYPE_NAMES[type(event)], DerivedKey.of(event).names] = event

    async def run(self) -> None:
        while True:
            events, self._unsent = self._unsent, {}
            await in_turns(lambda item: self._send(item[0], encode_event(item[1])), events.items())
            if time.monotonic() >= self._next_status:
                await self._send_status()
            symbols, self._new_forecasts = list(self._new_forecasts), set()
            if any("forecasts" not in client.unwanted for client in self.clients):
                await self._send_forecasts(symbols)
            await asyncio.sleep(
                min(max(ROUND_SECONDS, len(events) / EVENTS_PER_SECOND), LONGEST_ROUND_SECONDS)
            )

    async def _send_forecasts(self, symbols: Sequence[str]) -> None:
        def send(symbol: str) -> None:
            if forecasts := self._view.forecasts(symbol):
                self._send(("forecasts", (symbol,)), encode_forecasts(forecasts))
            else:
                self._withdraw(("forecasts", (symbol,)))

        await in_turns(send, symbols)

    async def _send_status(self) -> None:
        statuses = (await self._view.survey()).statuses
        self._next_status = time.monotonic() + STATUS_SECONDS
        await in_turns(self._send_state, statuses)
        await in_turns(self._retire, self._statuses.keys() - (status.symbol for status in statuses))
        beat = {"name": self._view.name, "unready": list(self._view.unready())}
        self._send(("heartbeat", ()), msgspec.json.encode(beat), repeat=True)

    def _send_state(self, status: SymbolStatus) -> None:
        if status is (old := self._statuses.get(status.symbol)):
            return
        self._statuses[status.symbol], about = status, (status.symbol,)
        if not old:
            self._new_forecasts.add(status.symbol)
            key = "estimate", about
            if key not in self._retained and key not in self._unsent and (estimate := status.estimate):
                self._send(key, encode_event(estimate))
        self._send(("state", about), msgspec.json.encode(state_fields(status)))

    def _retire(self, symbol: str) -> None:
        del self._statuses[symbol]
        self._unsent.pop(("estimate", (symbol,)), None)
        for name in ("estimate", "forecasts", "state"):
            self._withdraw((name, (symbol,)))
        self._append(("retired", (symbol,)), msgspec.json.encode({"symbol": symbol}))

    def _withdraw(self, key: _Key) -> None:
        if self._retained.pop(key, None):
            for client in self.clients:
                client.withdraw(key)

    def _append(self, key: _Key, data: bytes) -> None:
        frame = _frame(key[0], data)
        for client in self.clients:
            client.append(key, frame)

    def _send(self, key: _Key, data: bytes, *, repeat: bool = False) -> None:
        frame = _frame(key[0], data)
        if repeat or frame != self._retained.get(key):
            self._retained[key] = frame
            for client in self.clients:
                client.offer(key, frame)
