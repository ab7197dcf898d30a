"""Reads and checks what a request asks for."""

import re

from aiohttp import web

from streamvol.runners.daemon.web.view import DaemonView
from streamvol.runners.shared.http.replies import Refusal
from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_connectors.times import parse_time


def allow_only(request: web.Request, *names: str) -> None:
    """Refuse a misspelt parameter, which would otherwise be ignored in silence."""
    for name in request.query:
        if name not in (*names, "token"):
            raise Refusal(400, f"no parameter {excerpt(name)}; this route takes {', '.join(names) or 'none'}")


def known_symbol(view: DaemonView, symbol: str) -> str:
    """`symbol`, if the daemon has seen it."""
    if view.symbol(symbol) is None and symbol not in view.retired():
        raise Refusal(404, f"no symbol {excerpt(symbol)}; /api/symbols lists them")
    return symbol


async def run_in(request: web.Request, view: DaemonView, symbol: str) -> int | None:
    """An optional run in the query: one of which `symbol` has history."""
    if (text := request.query.get("run")) is None:
        return None
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise Refusal(400, f"run must be a whole number from 0, not {excerpt(text)}")
    if int(text) not in (runs := await view.runs(symbol)):
        raise Refusal(404, f"no history of run {text}; the newest are the runs {list(runs[-32:])}")
    return int(text)


def time_in(request: web.Request, name: str) -> int | None:
    """An optional time in the query, as nanoseconds since the epoch."""
    if name not in request.query:
        return None
    try:
        # A query turns the plus sign of an offset such as +02:00 into a space.
        return parse_time(re.sub(r" (?=\d\d:?\d\d$)", "+", request.query[name]))
    except InputError as error:
        raise Refusal(400, f"{name}: {error}") from error


def count_in(request: web.Request, name: str, default: int, most: int) -> int:
    """An optional count in the query, from 1 to `most`."""
    text = request.query.get(name, str(default))
    if not (re.fullmatch(r"[0-9]{1,9}", text) and 1 <= int(text) <= most):
        raise Refusal(400, f"{name} must be a whole number from 1 to {most}, not {excerpt(text)}")
    return int(text)
