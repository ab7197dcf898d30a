"""Binance spot and USD-M futures."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from streamvol_connectors.exchanges.venue import Event, Interruption, TradeKeys, Venue, error_events

# `T` is the time of the trade, and `E` that of the message.
_TRADE = TradeKeys(symbol="s", time="T", price="p", trade_id="t")
_AGGREGATE = replace(_TRADE, trade_id="a")


def _requests(stream: str, verb: str, symbols: Sequence[str]) -> list[dict[str, Any]]:
    return [{"method": verb.upper(), "params": [f"{symbol.lower()}@{stream}" for symbol in symbols], "id": 1}]


def _decode(message: object) -> Iterable[Event]:
    match message:
        # {"stream":"btcusdt@trade","data":{"e":"trade","s":"BTCUSDT","t":7,"p":"100.5","T":1700000000000}}
        case {"data": {"e": _} as event}:
            return _decode(event)
        case {"e": "trade"}:
            return _TRADE.read([message])
        case {"e": "aggTrade"}:
            return _AGGREGATE.read([message])
        case {"e": "serverShutdown"}:
            return [Interruption("the server is shutting down")]
        case {"id": 2}:  # Any reply to the ping will do, even an error.
            return []
        case {"error": {"msg": str(text)}} | {"code": _, "msg": str(text)}:
            return error_events(text)
    return []


SPOT = Venue(
    name="binance",
    url="wss://stream.binance.com:443/stream?timeUnit=MICROSECOND",
    example_symbol="BTCUSDT",
    separators="",
    requests=partial(_requests, "trade"),
    decode=_decode,
    # Binance has no heartbeat message, and the reply to this one tells a quiet market from a dead link.
    ping='{"method":"LIST_SUBSCRIPTIONS","id":2}',
)

# Outside /market, the futures host accepts a subscription to aggTrade and then sends nothing.
FUTURES = replace(
    SPOT,
    name="binance-futures",
    url="wss://fstream.binance.com/market/stream",
    requests=partial(_requests, "aggTrade"),
)
