"""Coinbase, through its Exchange feed and through Advanced Trade."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from streamvol_connectors.exchanges.venue import Event, Interruption, NewestId, TradeKeys, Venue, error_events

_TRADE = TradeKeys(symbol="product_id", time="time", price="price", trade_id="trade_id")
_ABOUT_THE_REQUEST = re.compile("subscri|product|channel|authenticat", re.IGNORECASE)


def _requests_exchange(verb: str, symbols: Sequence[str]) -> list[dict[str, Any]]:
    return [{"type": verb, "product_ids": symbols, "channels": ["matches", "heartbeat"]}]


def _decode_exchange(message: object) -> Iterable[Event]:
    match message:
        # {"type":"match","trade_id":7,"product_id":"BTC-USD","price":"100.5","time":"2024-01-02T03:04:05.6Z"}
        case {"type": "match" | "last_match" as kind}:
            return _TRADE.read([message], history=kind == "last_match")
        case {"type": "heartbeat", "product_id": str(symbol), "last_trade_id": int(trade_id)}:
            return [NewestId(symbol, trade_id)]
    return _error(message)


def _requests_advanced(verb: str, symbols: Sequence[str]) -> list[dict[str, Any]]:
    # Without heartbeats, a quiet connection is closed.
    heartbeats = [{"type": verb, "channel": "heartbeats"}] if verb == "subscribe" else []
    return [{"type": verb, "channel": "market_trades", "product_ids": symbols}, *heartbeats]


def _decode_advanced(message: object) -> Iterator[Event]:
    match message:
        # {"channel":"market_trades","events":[{"type":"update","trades":[{"trade_id":"7",...}]}]}
        case {"channel": "market_trades", "events": [*events]}:
            for event in events:
                match event:
                    case {"type": kind, "trades": [*rows]}:
                        yield from _TRADE.read(rows, history=kind == "snapshot")
        case _:
            yield from _error(message)


def _error(message: object) -> list[Event]:
    """Coinbase reports faults of a running stream, such as a slow reader, just as it does a refusal."""
    match message:
        case {"type": "error", **details}:
            text = ": ".join(str(details[key]) for key in ("message", "reason") if details.get(key))
            return error_events(text) if _ABOUT_THE_REQUEST.search(text) else [Interruption(text)]
    return []


EXCHANGE = Venue(
    name="coinbase",
    url="wss://ws-feed.exchange.coinbase.com",
    example_symbol="BTC-USD",
    separators="-",
    requests=_requests_exchange,
    decode=_decode_exchange,
    ping=None,
    symbols_per_connection=100,
)

ADVANCED = replace(
    EXCHANGE,
    name="coinbase-advanced",
    url="wss://advanced-trade-ws.coinbase.com",
    requests=_requests_advanced,
    decode=_decode_advanced,
)
