"""Bounds on what a feed may send. Each is set well above real use."""

import re
from collections.abc import Sequence

MAX_MESSAGE_BYTES = 4 * 1024 * 1024
MAX_MESSAGE_TICKS = 100_000
MAX_FRAME_VALUES = 200_000
MAX_NESTING = 32
MAX_SYMBOL_LENGTH = 128
MAX_LINE_BYTES = 64 * 1024
MAX_LINE_CONNECTIONS = 256

_PLAIN_LINES = re.compile(rf"(?:[!-~]{{1,{MAX_SYMBOL_LENGTH}}}+\n)++")


def valid_symbol(symbol: str) -> bool:
    """Whether `symbol` can name an instrument: printable, not blank, and not too long."""
    return 0 < len(symbol) <= MAX_SYMBOL_LENGTH and symbol.isprintable() and not symbol.isspace()


def packed_symbols(symbols: Sequence[str]) -> bytes | None:
    """Each on a line of its own, or None unless all are valid. Raises `TypeError` unless all are text."""
    lines = "\n".join(symbols) + "\n"
    are_plain = _PLAIN_LINES.fullmatch(lines) and lines.count("\n") == len(symbols)
    return lines.encode() if are_plain or all(map(valid_symbol, set(symbols))) else None
