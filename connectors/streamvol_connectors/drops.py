"""Why a connector drops something, and the one way in which it says so."""

import logging
from collections import Counter
from dataclasses import dataclass

from streamvol_connectors.limits import (
    MAX_FRAME_VALUES,
    MAX_LINE_BYTES,
    MAX_MESSAGE_BYTES,
    MAX_MESSAGE_TICKS,
    MAX_NESTING,
    MAX_SYMBOL_LENGTH,
)
from streamvol_connectors.logs import RateLimitedLog, excerpt

_EXPLANATIONS = {
    "too_large": f"a message of more than {MAX_MESSAGE_BYTES:,} bytes or {MAX_MESSAGE_TICKS:,} ticks, "
    f"or an exchange's of more than {MAX_FRAME_VALUES:,} values",
    "too_deep": f"a message nested more than {MAX_NESTING} deep",
    "malformed": "a message that cannot be read",
    "long_line": f"a line of more than {MAX_LINE_BYTES:,} bytes",
    "cut_off": "a last line without a line end",
    "too_many_connections": "a connection beyond the limit",
    "bad_tick": "a tick that is not an object, or has a field of the wrong type",
    "bad_time": "a tick whose time is neither RFC 3339 with an offset nor an epoch in s, ms, µs or ns",
    "no_price": "a tick with neither a price nor both a bid and an ask",
    "bad_bar": "a bar without a start, an end and a close that can be read",
    "bad_length": "a bar that lasts no time, or more than an hour",
    "bad_symbol": f"a tick without a symbol of 1 to {MAX_SYMBOL_LENGTH} printable characters",
    "unknown_symbol": "a tick in a symbol that was not subscribed to",
    "bad_topic": "a message whose topic does not end in one percent-encoded symbol (BTC/USD is BTC%2FUSD)",
    "retained": "a retained tick, which is an old one that the broker repeats",
}

_log = RateLimitedLog(logging.getLogger(__name__))


@dataclass(frozen=True, slots=True)
class _Excerpt:
    """Made only if it is logged, since redacting costs more than dropping."""

    message: str | bytes

    def __str__(self) -> str:
        return excerpt(self.message)


def count_drop(drops: Counter[str], reason: str, origin: str, message: str | bytes) -> None:
    """Count one drop, and now and then log it with the start of the message in which it came."""
    drops[reason] += 1
    explanation = _EXPLANATIONS[reason]
    _log.warning(reason, "%s: dropped %s (%s): %s", origin, explanation, reason, _Excerpt(message))
