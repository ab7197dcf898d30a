"""Bybit version 5: spot, linear and inverse."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from streamvol_connectors.exchanges.venue import Event, TradeKeys, Venue, error_events


def _is_block_trade(row: dict[str, Any]) -> bool:
    """Such a trade is agreed in private, at any price, and reported afterwards."""
    return row.get("BT") in (True, "true")


_TRADE = TradeKeys(symbol="s", time="T", price="p", trade_id="i", opaque_id=True, off_market=_is_block_trade)


def _requests(verb: str, symbols: Sequence[str]) -> list[dict[str, Any]]:
    return [{"op": verb, "args": [f"publicTrade.{symbol}" for symbol in symbols]}]


def _decode(message: object) -> Iterable[Event]:
    match message:
        # {"topic":"publicTrade.BTCUSDT","type":"snapshot","data":[{"s":"BTCUSDT","p":"100.5","i":"a7",...}]}
        # Live trades are of type "snapshot" too, so the type says nothing.
        case {"topic": str(topic), "data": [*rows]} if topic.startswith("publicTrade."):
            return _TRADE.read(rows)
        case {"success": False, **details} if details.get("op") not in ("ping", "pong", "unsubscribe"):
            return error_events(str(details.get("ret_msg", "no reason given")))
    return []


SPOT = Venue(
    name="bybit",
    url="wss://stream.bybit.com/v5/public/spot",
    example_symbol="BTCUSDT",
    separators="-",
    requests=_requests,
    decode=_decode,
    ping='{"op":"ping"}',
    symbols_per_request=10,
    numbers_trades=False,
)
LINEAR = replace(SPOT, name="bybit-linear", url="wss://stream.bybit.com/v5/public/linear")
INVERSE = replace(
    SPOT, name="bybit-inverse", url="wss://stream.bybit.com/v5/public/inverse", example_symbol="BTCUSD"
)
