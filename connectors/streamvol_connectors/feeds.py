"""From the name of a feed to a source of ticks."""

import re
from pathlib import Path

from streamvol_connectors.addresses import Address, parse_address
from streamvol_connectors.errors import InputError
from streamvol_connectors.exchanges import alpaca, binance, bybit, coinbase, kraken, okx
from streamvol_connectors.exchanges.runner import ExchangeSource
from streamvol_connectors.exchanges.venue import Venue
from streamvol_connectors.exposure import check_exposure
from streamvol_connectors.keys import Keys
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
        alpaca.IEX,
        alpaca.SIP,
    )
}

_VENUE_SYMBOL = re.compile(r"[\w./-]{1,40}")


def open_feed(
    spec: str, *, url: str | None = None, key_file: Path | str | None = None, trusted_network: bool = False
) -> Source:
    """The source that `spec` names.

    That is `VENUE:SYMBOL,SYMBOL`, `databento:DATASET:SYMBOL,SYMBOL`, `stdin[:SYMBOL]` or `tcp:[HOST:]PORT`.
    `url` replaces a venue's own. A feed that needs keys reads them now, from `key_file` or else from the
    environment. What would be unprotected beyond loopback needs `trusted_network`. No connection is opened
    until `batches()` is iterated.
    """
    kind, _, detail = (part.strip() for part in spec.partition(":"))
    kind = kind.lower()
    if kind == "databento":
        from streamvol_connectors.databento.source import open_databento  # It loads a large decoder.

        return open_databento(detail, url, key_file)
    venue = VENUES.get(kind)
    if kind in ("mqtt", "mqtts"):
        raise InputError("an MQTT broker is no feed of a daemon: name it with --broker")
    if not venue and kind not in ("stdin", "tcp"):
        raise InputError(
            f"unknown feed {excerpt(kind)}; use stdin, tcp:PORT, databento:DATASET:SYMBOL or VENUE:SYMBOL, "
            f"where VENUE is one of {', '.join(VENUES)}"
        )
    login = venue.login if venue else None
    if key_file is not None and not login:
        raise InputError(f"the feed {kind} takes no key_file; leave it out")
    if venue:
        symbols = _symbols(venue, detail)
        keys = Keys(kind, login.variables, key_file) if login else None
        return ExchangeSource(venue, symbols, url, keys=keys, trusted_network=trusted_network)
    if url is not None:
        raise InputError(f"the feed {kind} takes no URL; leave it out")
    if kind == "tcp":
        address = _address(detail)
        risk = f"the feed tcp:{address} has no login, so other machines could send it ticks"
        check_exposure([address.host], risk, "listen on 127.0.0.1", trusted_network)
        return TcpSource(*address)
    if detail and not valid_symbol(detail):
        raise InputError(f"the symbol in stdin:SYMBOL must be 1 to {MAX_SYMBOL_LENGTH} printable characters")
    return StdinSource(detail or None)


def _symbols(venue: Venue, listed: str) -> list[str]:
    symbols = [venue.spell(symbol.strip()) for symbol in listed.split(",") if symbol.strip()]
    example = f"{venue.name}:{venue.example_symbol}"
    if not symbols:
        raise InputError(f"the feed {venue.name} names no symbol; write it like {example}")
    for symbol in symbols:
        if not _VENUE_SYMBOL.fullmatch(symbol) or set("/-") & set(symbol) - set(venue.separators):
            raise InputError(f"{excerpt(symbol)} is not a symbol on {venue.name}; write it like {example}")
    return list({symbol.upper(): symbol for symbol in symbols}.values())


def _address(text: str) -> Address:
    address = parse_address(text.removeprefix("//"))
    if not address or not address.port:
        raise InputError("the feed tcp needs an address; write it like tcp:7000 or tcp:127.0.0.1:7000")
    return address
