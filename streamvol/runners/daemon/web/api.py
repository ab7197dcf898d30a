"""The read-only JSON API. Events have the fields of their MQTT messages."""

from collections.abc import Awaitable, Callable, Sequence

import msgspec
from aiohttp import web

from streamvol.core.events import Covolatility, Estimate, Jump
from streamvol.protocol.encoding import encode_event
from streamvol.runners.daemon.web.queries import allow_only, count_in, known_symbol, time_in
from streamvol.runners.daemon.web.replies import json_reply, taking_turns
from streamvol.runners.daemon.web.view import DaemonView, SymbolStatus

DEFAULT_LIMIT = 1_000
MAX_LIMIT = 10_000


def _message(event: Estimate | Jump | Covolatility | None) -> msgspec.Raw | None:
    return None if event is None else msgspec.Raw(encode_event(event))


def state_fields(status: SymbolStatus) -> dict[str, object]:
    """The part of a symbol's row that seldom changes, and that the event stream repeats when it does."""
    return {
        "symbol": status.symbol,
        "state": status.state,
        "warm_up": status.warm_up,
        "notice": status.notice,
    }


def _symbol_row(status: SymbolStatus) -> dict[str, object]:
    return {
        **state_fields(status),
        "ticks": status.ticks,
        "drops": dict(status.drops),
        "gaps": status.gaps,
        "restarts": status.restarts,
        "lag_seconds": status.lag_seconds,
        "estimate": _message(status.estimate),
        "jump": _message(status.jump),
    }


class Api:
    """The handlers under /api, but for the event stream."""

    def __init__(self, view: DaemonView) -> None:
        self._view = view

    async def symbols(self, request: web.Request) -> web.Response:
        statuses = sorted(self._view.symbols(), key=lambda status: status.symbol)
        return json_reply([_symbol_row(status) async for status in taking_turns(statuses)])

    async def pairs(self, request: web.Request) -> web.Response:
        pairs = self._view.pairs().items()
        return json_reply(
            [{"symbol_a": a, "symbol_b": b, "covolatility": _message(e)} for (a, b), e in pairs]
        )

    async def estimates(self, request: web.Request) -> web.Response:
        return await self._history(request, self._view.estimates)

    async def jumps(self, request: web.Request) -> web.Response:
        return await self._history(request, self._view.jumps)

    async def _history(
        self, request: web.Request, read: Callable[..., Awaitable[Sequence[Estimate | Jump]]]
    ) -> web.Response:
        allow_only(request, "since", "limit")
        events = await read(
            known_symbol(self._view, request.match_info["symbol"]),
            since_ns=time_in(request, "since"),
            limit=count_in(request, "limit", DEFAULT_LIMIT, MAX_LIMIT),
        )
        return json_reply([_message(event) async for event in taking_turns(events)])
