"""OKX version 5, for every kind of instrument."""

from collections.abc import Iterable, Sequence
from typing import Any

from streamvol_connectors.exchanges.venue import Event, Interruption, TradeKeys, Venue, error_events

_TRADE = TradeKeys(symbol="instId", time="ts", price="px", trade_id="tradeId", count="count")


def _requests(verb: str, symbols: Sequence[str]) -> list[dict[str, Any]]:
    return [{"op": verb, "args": [{"channel": "trades", "instId": symbol} for symbol in symbols]}]


def _decode(message: object) -> Iterable[Event]:
    match message:
        # {"arg":{"channel":"trades",...},"data":[{"instId":"BTC-USDT","tradeId":"7","px":"100.5",...}]}
        case {"arg": {"channel": "trades"}, "data": [*rows]}:
            return _TRADE.read(rows)
        case {"event": "notice", "code": "64008"}:
            return [Interruption("the server is about to be upgraded")]
        case {"event": "error", **details}:
            return error_events(f"{details.get('msg')} (code {details.get('code')})")
    return []


PUBLIC = Venue(
    name="okx",
    url="wss://ws.okx.com/ws/v5/public",
    example_symbol="BTC-USDT",
    separators="-",
    requests=_requests,
    decode=_decode,
    ping="ping",
)
