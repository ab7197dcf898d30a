"""From the name of a feed to a source of ticks."""

import re

from streamvol_connectors.addresses import Address, parse_address
from streamvol_connectors.errors import InputError
from streamvol_connectors.exchanges import binance, bybit, coinbase, kraken, okx
from streamvol_connectors.exchanges.runner import ExchangeSource
from streamvol_connectors.exchanges.venue import Venue
from streamvol_connectors.limits import MAX_SYMBOL_LENGTH, valid_symbol
from streamvol_connectors.lines.stdin import StdinSource
from streamvol_connectors.lines.tcp import TcpSource
from streamvol_connectors.logs import excerpt
from streamvol_connectors.source import Source

VENUES = {
    venue.name: venue
    for venue in (
        binance.SPOT,
        binance.FUTURES,
        bybit.SPOT,
        bybit.LINEAR,
        bybit.INVERSE,
        coinbase.EXCHANGE,
        coinbase.ADVANCED,
        kraken.SPOT,
        okx.PUBLIC,
    )
}

_VENUE_SYMBOL = re.compile(r"[\w./-]{1,40}")


def open_feed(spec: str, *, url: str | None = None) -> Source:
    """The source that `spec` names: `VENUE:SYMBOL,SYMBOL`, `stdin`, `stdin:SYMBOL` or `tcp:[HOST:]PORT`.

    `url` replaces a venue's own. Nothing is opened until `batches()` is iterated.
    """
    kind, _, detail = (part.strip() for part in spec.partition(":"))
    kind = kind.lower()
    if kind in VENUES:
        return ExchangeSource(VENUES[kind], _symbols(VENUES[kind], detail), url)
    if kind not in ("stdin", "tcp"):
        raise InputError(
            f"unknown feed {excerpt(spec)}; use stdin, tcp:PORT or VENUE:SYMBOL, where VENUE is one of "
            + ", ".join(VENUES)
        )
    if url is not None:
        raise InputError(f"the feed {kind} takes no URL; leave it out")
    if kind == "tcp":
        return TcpSource(*_address(detail))
    if detail and not valid_symbol(detail):
        raise InputError(f"the symbol in stdin:SYMBOL must be 1 to {MAX_SYMBOL_LENGTH} printable characters")
    return StdinSource(detail or None)


def _symbols(venue: Venue, listed: str) -> list[str]:
    symbols = [symbol.strip().upper() for symbol in listed.split(",") if symbol.strip()]
    example = f"{venue.name}:{venue.example_symbol}"
    if not symbols:
        raise InputError(f"the feed {venue.name} names no symbol; write it like {example}")
    for symbol in symbols:
        if not _VENUE_SYMBOL.fullmatch(symbol) or set("/-") & set(symbol) - set(venue.separators):
            raise InputError(f"{excerpt(symbol)} is not a symbol on {venue.name}; write it like {example}")
    return symbols


def _address(text: str) -> Address:
    address = parse_address(text.removeprefix("//"))
    if not address or not address.port:
        raise InputError(f"{excerpt(text)} is not an address; write it like tcp:7000 or tcp:127.0.0.1:7000")
    return address
