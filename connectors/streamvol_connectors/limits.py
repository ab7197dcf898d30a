"""Bounds on what a feed may send. Each is set well above real use."""

import re
from itertools import accumulate

MAX_MESSAGE_BYTES = 4 * 1024 * 1024
MAX_MESSAGE_TICKS = 100_000
MAX_NESTING = 32
MAX_SYMBOL_LENGTH = 128
MAX_LINE_BYTES = 64 * 1024
MAX_LINE_CONNECTIONS = 256

# The closing quote is optional so that an unclosed string is scanned once, not once for each quote in it.
_ALL_BUT_BRACKETS = re.compile(rb'(?:"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++)++', re.DOTALL)
_DEPTH_STEP = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}


def valid_symbol(symbol: str) -> bool:
    """Whether `symbol` can name an instrument: printable, not blank, and not too long."""
    return 0 < len(symbol) <= MAX_SYMBOL_LENGTH and symbol.isprintable() and not symbol.isspace()


def too_deep(payload: bytes, siblings: int = 1) -> bool:
    """Whether JSON text nests deeper than `MAX_NESTING`.

    If it is known to hold `siblings` objects side by side, counting brackets nearly always settles it.
    """
    if payload.count(b"{") + payload.count(b"[") - (siblings - 1) <= MAX_NESTING:
        return False
    steps = map(_DEPTH_STEP.__getitem__, _ALL_BUT_BRACKETS.sub(b"", payload))
    return any(map(MAX_NESTING.__lt__, accumulate(steps)))
