"""Alpaca's stream of trades in US shares, from IEX or from the consolidated tape."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from streamvol_connectors.exchanges.venue import (
    AccessDenied,
    Confirmation,
    Event,
    Interruption,
    Login,
    LoginAccepted,
    Refusal,
    TradeKeys,
    Venue,
)

# The sale conditions, of the CTA and UTP plans, that mark a price as not the market's at that time.
_OFF_MARKET = frozenset(
    "CNR"  # settled on another day than usual: cash, next day, seller's option
    "HW4V7"  # derived from other prices: price variation, average price, derivatively priced, contingent
    "GLPUZ"  # late: bunched sold, sold last, prior reference price, out of sequence
    "MQ9"  # not trades: official close and open, corrected close
)


def _is_off_market(row: dict[str, Any]) -> bool:
    conditions = row.get("c") or ()
    # "B" is an average price on tapes A and B, but an ordinary bunched trade on tape C.
    return not _OFF_MARKET.isdisjoint(conditions) or ("B" in conditions and row.get("z") != "C")


_TRADE = TradeKeys(symbol="S", time="t", price="p", trade_id="i", opaque_id=True, off_market=_is_off_market)


def _login(key: str, secret: str) -> dict[str, Any]:
    return {"action": "auth", "key": key, "secret": secret}


def _requests(verb: str, symbols: Sequence[str]) -> list[dict[str, Any]]:
    return [{"action": verb, "trades": symbols}]


def _decode(message: object) -> Iterator[Event]:
    items: list[Any] = message if isinstance(message, list) else [message]
    for item in items:
        match item:
            # {"T":"t","S":"AAPL","i":7,"x":"V","p":100.5,"t":"2024-01-02T15:04:05.6Z","c":["@"],"z":"C"}
            case {"T": "t"}:  # Each exchange numbers its own trades, anew each day.
                yield from _TRADE.read([item | {"i": f"{item.get('x')} {item.get('i')} {item.get('t')}"}])
            case {"T": "success", "msg": "authenticated"}:
                yield LoginAccepted()
            case {"T": "subscription", "trades": list(symbols)}:
                yield Confirmation([str(symbol) for symbol in symbols])
            case {"T": "error", "code": int(code)}:
                yield from _error(code, f"{item.get('msg')} (code {code})")


def _error(code: int, text: str) -> Iterable[Event]:
    match code:
        case 403:  # already authenticated
            return [LoginAccepted()]
        case 402 | 408 | 409 | 411:  # wrong keys, or a plan or a scope without this stream
            return [AccessDenied(text)]
        case 400 | 410:  # a symbol that cannot be read
            return [Refusal(text)]
        case 405:
            return [Refusal(text, remedy="list no more symbols than your plan allows")]
        case 406:  # The other connection may be our own last one, which Alpaca has yet to find dead.
            return [
                Interruption(
                    f"{text}: an account gets one connection to this stream, so stop any other program"
                )
            ]
    return [Interruption(text)]


IEX = Venue(
    name="alpaca",
    url="wss://stream.data.alpaca.markets/v2/iex",
    example_symbol="AAPL",
    separators="",
    requests=_requests,
    decode=_decode,
    ping=None,
    login=Login(("APCA_API_KEY_ID", "APCA_API_SECRET_KEY"), _login),
    trades_all_day=False,
    answers_requests=True,
    symbols_per_request=500,
    symbols_per_connection=sys.maxsize,
    numbers_trades=False,
)
SIP = replace(IEX, name="alpaca-sip", url="wss://stream.data.alpaca.markets/v2/sip")
