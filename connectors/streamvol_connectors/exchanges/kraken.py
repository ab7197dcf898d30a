"""Kraken spot, WebSocket version 2."""

from collections.abc import Iterable, Sequence
from typing import Any

from streamvol_connectors.exchanges.venue import Event, TradeKeys, Venue, complaint

_TRADE = TradeKeys(symbol="symbol", time="timestamp", price="price", trade_id="trade_id")


def _subscribe(symbols: Sequence[str]) -> list[dict[str, Any]]:
    # The snapshot holds the last 50 trades, which bridge a short break.
    return [{"method": "subscribe", "params": {"channel": "trade", "symbol": symbols, "snapshot": True}}]


def _decode(message: object) -> Iterable[Event]:
    match message:
        # {"channel":"trade","type":"update","data":[{"symbol":"BTC/USD","price":100.5,"trade_id":7,...}]}
        case {"channel": "trade", "type": kind, "data": [*rows]}:
            return _TRADE.read(rows, history=kind == "snapshot")
        case {"success": False, **details} if details.get("method") not in ("ping", "pong"):
            return complaint(str(details.get("error", "no reason given")))
    return []


SPOT = Venue(
    name="kraken",
    url="wss://ws.kraken.com/v2",
    example_symbol="BTC/USD",
    separators="/",
    subscribe=_subscribe,
    decode=_decode,
    ping='{"method":"ping"}',
)
