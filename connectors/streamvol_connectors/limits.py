"""Bounds on what a feed may send. Each is set well above real use."""

MAX_MESSAGE_BYTES = 4 * 1024 * 1024
MAX_MESSAGE_TICKS = 100_000
MAX_FRAME_VALUES = 200_000
MAX_NESTING = 32
MAX_SYMBOL_LENGTH = 128
MAX_LINE_BYTES = 64 * 1024
MAX_LINE_CONNECTIONS = 256


def valid_symbol(symbol: str) -> bool:
    """Whether `symbol` can name an instrument: printable, not blank, and not too long."""
    return 0 < len(symbol) <= MAX_SYMBOL_LENGTH and symbol.isprintable() and not symbol.isspace()
