"""Symbols in topics: one level each, percent-encoded."""

from urllib.parse import quote, unquote

from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import MAX_SYMBOL_LENGTH, valid_symbol
from streamvol_connectors.logs import excerpt

TICKS_PREFIX, BARS_PREFIX, POSITIONS_PREFIX = "ticks", "bars", "positions"


def check_prefix(prefix: str) -> str:
    """Return `prefix` without a closing slash, or raise `InputError` if topics cannot start with it."""
    levels = prefix.rstrip("/")
    if not levels or levels.startswith("$") or not levels.isprintable() or set(levels) & set("+#"):
        raise InputError(f"the topic prefix {prefix!r} must be text without + or #, and not start with $")
    return levels


def check_symbol(symbol: str) -> str:
    """Return `symbol`, or raise `InputError` if no daemon would accept it."""
    if not valid_symbol(symbol):
        raise InputError(
            f"the symbol {excerpt(symbol)} must be 1 to {MAX_SYMBOL_LENGTH} printable characters"
        )
    return symbol


def topic_of(prefix: str, *symbols: str) -> str:
    """`topic_of("ticks", "BTC/USD")` is `ticks/BTC%2FUSD`."""
    return "/".join([prefix, *(quote(symbol, safe="") for symbol in symbols)])


def symbol_of(prefix: str, topic: str) -> str | None:
    """The symbol in a topic one level below `prefix`; None if there is no valid one."""
    above, _, level = topic.rpartition("/")
    try:
        symbol = unquote(level, errors="strict")
    except UnicodeError:
        return None
    return symbol if above == prefix and valid_symbol(symbol) else None
