"""Kraken spot, WebSocket version 2."""

from collections.abc import Iterable, Sequence
from typing import Any

from streamvol_connectors.exchanges.venue import Event, TradeKeys, Venue, error_events

_TRADE = TradeKeys(symbol="symbol", time="timestamp", price="price", trade_id="trade_id")


def _spell(symbol: str) -> str:
    """Tokenised shares end in a small x, as in AAPLx/USD. All else is in capitals."""
    base, slash, quote = symbol.partition("/")
    is_share = base.endswith("x") and base[:-1].isupper()
    return (base if is_share else base.upper()) + slash + quote.upper()


def _requests(verb: str, symbols: Sequence[str]) -> list[dict[str, Any]]:
    # The snapshot holds the last 50 trades, which bridge a short break.
    snapshot = {"snapshot": True} if verb == "subscribe" else {}
    return [{"method": verb, "params": {"channel": "trade", "symbol": symbols, **snapshot}}]


def _decode(message: object) -> Iterable[Event]:
    match message:
        # {"channel":"trade","type":"update","data":[{"symbol":"BTC/USD","price":100.5,"trade_id":7,...}]}
        case {"channel": "trade", "type": kind, "data": [*rows]}:
            return _TRADE.read(rows, history=kind == "snapshot")
        case {"success": False, **details} if details.get("method") not in ("ping", "pong", "unsubscribe"):
            return error_events(str(details.get("error", "no reason given")), str(details.get("symbol", "")))
    return []


SPOT = Venue(
    name="kraken",
    url="wss://ws.kraken.com/v2",
    example_symbol="BTC/USD",
    separators="/",
    requests=_requests,
    decode=_decode,
    ping='{"method":"ping"}',
    spell=_spell,
)
