"""What HTTP shows of books. Totals are as open as any route; whatever names a holding needs the token."""

import asyncio
import base64
from collections.abc import Iterator

import msgspec
import numpy as np
from aiohttp import web
from prometheus_client.core import Metric

from streamvol.core.book_events import Risk
from streamvol.core.inputs import Floats
from streamvol.engine.book_keeper import BookKeeper
from streamvol.runners.daemon.storage.minute_history import Totals
from streamvol.runners.daemon.web.api import event_message, stretch_in
from streamvol.runners.daemon.web.queries import allow_only
from streamvol.runners.daemon.web.view import BooksNow, DaemonView
from streamvol.runners.shared.http.metrics import family
from streamvol.runners.shared.http.replies import Refusal, json_reply
from streamvol_connectors.logs import excerpt
from streamvol_connectors.times import format_rfc3339

MAPPED_SYMBOLS = 500
"""Of a larger book, the map shows those with the largest parts of its risk."""

_FIGURES = {
    "sd": "The standard deviation of the book's profit.",
    "loss_95": "The loss that is exceeded one time in 20.",
    "loss_99": "The loss that is exceeded one time in 100.",
    "shortfall_99": "The mean of the losses beyond that.",
}


class BookApi:
    """If there is a token, the guard has already asked every request for it."""

    def __init__(self, view: DaemonView, *, has_token: bool) -> None:
        self._view, self._has_token = view, has_token

    async def books(self, request: web.Request) -> web.Response:
        allow_only(request)
        keeper = (now := self._view.books()).keeper
        if not keeper:
            return json_reply([])
        rows = [
            _head(keeper, book, now) | {"risks": list(map(Totals.of, keeper.latest.get(book, ())))}
            for book in sorted(keeper.books.positions)
        ]
        return json_reply(rows)

    async def book(self, request: web.Request) -> web.Response:
        allow_only(request)
        self._check_privacy()
        keeper, book = self._known(request)
        risks = list(map(event_message, keeper.latest.get(book, ())))
        holdings = {"positions": keeper.books.positions[book], "risks": risks}
        return json_reply(_head(keeper, book, self._view.books()) | holdings)

    async def history(self, request: web.Request) -> web.Response:
        since_ns, until_ns, limit = stretch_in(request)
        keeper, book = self._known(request)
        if until_ns is None:
            until_ns = keeper.books.time_ns or 0  # Later rows are from before a replay went back.
        minutes = await self._view.book_minutes(book, until_ns=until_ns, limit=limit + 1)
        rows = [
            {"time": format_rfc3339(each.time_ns), **msgspec.structs.asdict(each)}
            for each in minutes
            if since_ns <= each.time_ns <= until_ns
        ]
        return json_reply(rows[-limit:])

    async def common_jumps(self, request: web.Request) -> web.Response:
        since_ns, until_ns, limit = stretch_in(request)
        self._check_privacy()
        jumps = await self._view.common_jumps(until_ns=until_ns, limit=limit)
        return json_reply([event_message(jump) for jump in jumps if jump.time_ns >= since_ns])

    async def correlations(self, request: web.Request) -> web.Response:
        """For the page: hundredths, a signed byte each, with like symbols side by side."""
        allow_only(request)
        self._check_privacy()
        keeper, book = self._known(request)
        if not (risks := keeper.latest.get(book)):
            return json_reply({"symbols": [], "hundredths": ""})
        covariance = keeper.books.covariances(list(keeper.books.positions[book]))[0]
        # One that is not yet learned stands at zero in the matrix, which is no measurement.
        parts = {
            place: abs(risks[0].contributions.get(symbol, 0.0))
            for place, symbol in enumerate(covariance.symbols)
            if covariance.unpriced.get(symbol) != "uncorrelated"
        }
        places = np.array(sorted(sorted(parts, key=parts.__getitem__)[-MAPPED_SYMBOLS:]), np.int64)
        matrix = covariance.correlation[np.ix_(places, places)]
        order = await asyncio.to_thread(cluster_order, matrix)
        hundredths = np.rint(100 * matrix[np.ix_(order, order)]).astype(np.int8)
        symbols = [covariance.symbols[place] for place in places[order]]
        return json_reply({"symbols": symbols, "hundredths": base64.b64encode(hundredths.tobytes()).decode()})

    def _check_privacy(self) -> None:
        if self._view.books().are_private and not self._has_token:
            raise Refusal(
                403, "positions are private: set STREAMVOL_HTTP_TOKEN or http_token_file, and send the token"
            )

    def _known(self, request: web.Request) -> tuple[BookKeeper, str]:
        keeper, book = self._view.books().keeper, request.match_info["book"]
        if not keeper or book not in keeper.books.positions:
            raise Refusal(404, f"no book {excerpt(book)}; /api/books lists them")
        return keeper, book


def cluster_order(correlation: Floats) -> list[int]:
    """The leaves of a tree by average linkage, on one less the correlation."""
    if len(correlation) < 3:
        return list(range(len(correlation)))
    from scipy.cluster.hierarchy import leaves_list, linkage  # slow to import

    distances = (1 - correlation[np.triu_indices(len(correlation), 1)]).clip(min=0)
    return list(leaves_list(linkage(distances, "average")).tolist())


def book_metrics(now: BooksNow) -> Iterator[Metric]:
    """A risk that is old or unknown is left out, lest it be taken for the present one."""
    if not (keeper := now.keeper):
        return
    present = () if now.are_stale else keeper.latest.values()
    risks: dict[tuple[str, str], Risk] = {(r.book, f"{r.horizon_s:g}"): r for each in present for r in each}
    for name, meaning in _FIGURES.items():
        known = {key: getattr(risk, name) for key, risk in risks.items() if risk.sd >= 0}
        yield family(f"book_{name}", meaning, known, "book", "horizon_s")
    unpriced = {book: _unpriced(keeper, book) for book in keeper.books.positions}
    yield family("book_unpriced_positions", "Positions whose risk is not fully known.", unpriced, "book")
    refused = {book: book in keeper.refusals for book in keeper.books.positions}
    yield family("book_positions_refused", "1 if the book's newest message was refused.", refused, "book")
    drops = keeper.books.cross_section.drops
    yield family("spans_dropped_total", "Spans left out of the correlations.", drops, "reason")


def _unpriced(keeper: BookKeeper, book: str) -> int:
    return len(risks[0].unpriced if (risks := keeper.latest.get(book)) else keeper.books.positions[book])


def _head(keeper: BookKeeper, book: str, now: BooksNow) -> dict[str, object]:
    risks = keeper.latest.get(book)
    is_known = risks and risks[0].sd >= 0
    return {
        "book": book,
        "source": "message" if keeper.is_sent(book) else "settings",
        "state": "warming_up" if not is_known else "stale" if now.are_stale else "live",
        "notice": (why := keeper.refusals.get(book)) and f"kept its positions, and refused a message: {why}",
        "time": risks and format_rfc3339(risks[0].time_ns),
        "held": len(keeper.books.positions[book]),
        "unpriced": _unpriced(keeper, book),
    }
