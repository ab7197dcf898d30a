"""Read what comes on a book's topic, and say what was wrong with it."""

import asyncio
import logging
from collections import Counter

from streamvol.engine.book_keeper import compile_kernels
from streamvol.engine.outcome import Outcome
from streamvol.protocol.positions import decode_positions
from streamvol.runners.daemon.storage.durable_books import Message
from streamvol.runners.daemon.storage.durable_engine import DurableEngine
from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import RateLimitedLog, excerpt
from streamvol_connectors.mqtt import PositionsDelivery

_log = RateLimitedLog(logging.getLogger(__name__))


async def prepare(durable: DurableEngine) -> None:
    """Before the first book. Compiling takes long enough to lose the broker, so it is done on a thread."""
    if not durable.books.keeper:
        await asyncio.to_thread(compile_kernels, durable.settings.engine.risk_horizons_s)


def commit(durable: DurableEngine, delivery: PositionsDelivery, drops: Counter[str]) -> Outcome:
    settings, message = durable.settings, Message(delivery.book)
    # Daemons that share a feed all hear the topic, and would overwrite each other's risk.
    if settings.symbols and message.book not in settings.books and delivery.payload:
        text = "passed over the book %s: with `symbols` set, a book must be named under [books]"
        _log.warning("unlisted", text, excerpt(message.book))
        return Outcome()
    try:
        message.positions = decode_positions(delivery.payload) if delivery.payload else None
    except InputError as error:
        message.refusal = str(error)
    outcome = durable.take_positions(message, delivery.receipt)
    if message.refusal:
        drops["bad_positions"] += 1
        text = "refused a message for the book %s, whose last good positions stay in force: %s"
        _log.warning("bad_positions", text, excerpt(message.book), message.refusal)
    return outcome
