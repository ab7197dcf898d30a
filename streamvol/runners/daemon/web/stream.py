"""Serves the stream of server-sent events."""

import asyncio
import logging
from contextlib import ExitStack

from aiohttp import web

from streamvol.runners.daemon.web.queries import allow_only
from streamvol.runners.daemon.web.relay import Client, Relay
from streamvol.runners.daemon.web.view import DaemonView
from streamvol.runners.shared.http.replies import Refusal, cut_off, write_in_time

MAX_CLIENTS = 64

# The second header stops nginx from holding events back.
_HEADERS = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}

log = logging.getLogger(__name__)


class EventStreams:
    """Serves the event stream. While nobody is connected, it costs the daemon nothing."""

    def __init__(self, view: DaemonView) -> None:
        self._view = view
        self._relay: Relay | None = None
        self._running = ExitStack()

    async def serve(self, request: web.Request) -> web.StreamResponse:
        allow_only(request, "symbol", "include")
        client = Client(request)
        relay = self._relay or self._start()
        if len(relay.clients) >= MAX_CLIENTS:
            raise Refusal(503, f"{MAX_CLIENTS} event streams are open; close one")
        # Join before the headers go out: a client that has them misses no later jump.
        relay.clients.add(client)
        try:
            response = web.StreamResponse(headers=_HEADERS)
            if not await write_in_time(request, response.prepare(request)):
                return response
            await relay.catch_up(client)
            while await write_in_time(request, response.write(await client.take())):
                pass
            return response
        finally:
            relay.clients.remove(client)
            if relay is self._relay and not relay.clients:
                self.close()

    def _start(self) -> Relay:
        relay = self._relay = Relay(self._view)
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
