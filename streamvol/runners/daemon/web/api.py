"""The read-only JSON API. Events have the fields of their MQTT messages."""

from collections.abc import Awaitable, Callable, Sequence
from operator import attrgetter

import msgspec
from aiohttp import web

from streamvol.core.events import Estimate, Jump
from streamvol.core.horizons import parse_horizons
from streamvol.protocol.encoding import AnyEvent, Event, encode_event
from streamvol.runners.daemon.turns import in_turns
from streamvol.runners.daemon.web.queries import allow_only, count_in, known_symbol, run_in, time_in
from streamvol.runners.daemon.web.view import DaemonView, SymbolStatus
from streamvol.runners.shared.http.replies import Refusal, json_reply, long_reply
from streamvol_connectors.errors import InputError

DEFAULT_LIMIT = 1_000
MAX_LIMIT = 10_000
ITEMS_PER_WRITE = 500

_by_symbol = attrgetter("symbol")


def event_message(event: AnyEvent | None) -> msgspec.Raw | None:
    return None if event is None else msgspec.Raw(encode_event(event))


def state_fields(status: SymbolStatus) -> dict[str, object]:
    """The part of a symbol's row that seldom changes, and that the event stream repeats when it does."""
    return {
        "symbol": status.symbol,
        "state": status.state,
        "warm_up": status.warm_up,
        "notice": status.notice,
    }


def _symbol_row(status: SymbolStatus) -> bytes:
    row = {
        **state_fields(status),
        "ticks": status.ticks,
        "drops": dict(status.drops),
        "gaps": status.gaps,
        "lost_ticks": status.lost_ticks,
        "restarts": status.restarts,
        "lag_seconds": status.lag_seconds,
        "estimate": event_message(status.estimate),
        "jump": event_message(status.jump),
    }
    return msgspec.json.encode(row)


def stretch_in(request: web.Request) -> tuple[int, int | None, int]:
    """The query's `since`, `until` and `limit`, which are all that it may have."""
    allow_only(request, "since", "until", "limit")
    since_ns, limit = time_in(request, "since"), count_in(request, "limit", DEFAULT_LIMIT, MAX_LIMIT)
    return -(2**63) if since_ns is None else since_ns, time_in(request, "until"), limit


async def array_reply(items: Sequence[bytes]) -> web.Response:
    """A JSON array of items that are JSON already."""

    def part(start: int) -> bytes:
        return b"," * bool(start) + b",".join(items[start : start + ITEMS_PER_WRITE])

    parts = await in_turns(part, range(0, len(items), ITEMS_PER_WRITE))
    return long_reply([b"[", *parts, b"]"], "application/json")


async def _events_reply(events: Sequence[Event]) -> web.Response:
    return await array_reply(await in_turns(encode_event, events))


class Api:
    """The handlers under /api, but for the event stream."""

    def __init__(self, view: DaemonView) -> None:
        self._view = view

    async def symbols(self, request: web.Request) -> web.Response:
        return await array_reply(await in_turns(_symbol_row, await self._sorted_statuses()))

    async def retired(self, request: web.Request) -> web.Response:
        # Up to ten times `max_symbols`, too many to sort in one turn.
        return await array_reply(await in_turns(msgspec.json.encode, list(self._view.retired())))

    async def estimates(self, request: web.Request) -> web.Response:
        return await self._history(request, self._view.estimates)

    async def jumps(self, request: web.Request) -> web.Response:
        return await self._history(request, self._view.jumps)

    async def runs(self, request: web.Request) -> web.Response:
        allow_only(request)
        return json_reply(await self._view.runs(self._symbol(request)))

    async def forecasts(self, request: web.Request) -> web.Response:
        allow_only(request, "horizons")
        try:
            horizons = parse_horizons(request.query.getall("horizons", ()), "horizons")
        except InputError as error:
            raise Refusal(400, str(error)) from error
        if "symbol" in request.match_info:
            return await _events_reply(self._view.forecasts(self._symbol(request), horizons))

        def of(status: SymbolStatus) -> bytes:
            return b",".join(map(encode_event, self._view.forecasts(status.symbol, horizons)))

        return await array_reply(list(filter(None, await in_turns(of, await self._sorted_statuses()))))

    async def alerts(self, request: web.Request) -> web.Response:
        since_ns, until_ns, limit = stretch_in(request)
        symbol = self._symbol(request) if "symbol" in request.match_info else None
        alerts = await self._view.alerts(symbol, until_ns=until_ns, limit=limit)
        return await _events_reply([a for a in alerts if a.time_ns >= since_ns])

    async def raised(self, request: web.Request) -> web.Response:
        allow_only(request)
        return await _events_reply(sorted(self._view.raised(), key=attrgetter("time_ns")))

    def _symbol(self, request: web.Request) -> str:
        return known_symbol(self._view, request.match_info["symbol"])

    async def _sorted_statuses(self) -> list[SymbolStatus]:
        return sorted((await self._view.survey()).statuses, key=_by_symbol)

    async def _history(
        self, request: web.Request, read: Callable[..., Awaitable[Sequence[Estimate | Jump]]]
    ) -> web.Response:
        allow_only(request, "since", "until", "limit", "run")
        symbol = self._symbol(request)
        events = await read(
            symbol,
            since_ns=time_in(request, "since"),
            until_ns=time_in(request, "until"),
            limit=count_in(request, "limit", DEFAULT_LIMIT, MAX_LIMIT),
            run=await run_in(request, self._view, symbol),
        )
        return await _events_reply(events)
