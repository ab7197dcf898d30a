"""What a venue must declare, and the events into which its messages are decoded."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec

from streamvol_connectors.errors import InputError
from streamvol_connectors.times import parse_time


class Trade(msgspec.Struct):
    """A trade in the venue's own symbol. A numeric id is the last of `count` consecutive ones."""

    symbol: str
    time_ns: int
    price: float
    trade_id: int | str
    count: int = 1
    history: bool = False
    """Sent on subscribing, having happened before."""
    off_market: bool = False
    """Its price was not made on the market at its time, as with a block trade."""
    lost: int = 0
    """How many trades the ids show to be missing just before it."""


@dataclass(frozen=True)
class BadTrade:
    """A trade that cannot be read, with the reason under which to count it."""

    reason: str


@dataclass(frozen=True)
class NewestId:
    """The venue's word on the id of a symbol's newest trade."""

    symbol: str
    trade_id: int


@dataclass(frozen=True)
class Interruption:
    """The venue is about to close the connection, or has a passing fault: connect again."""

    text: str


@dataclass(frozen=True)
class Refusal:
    """The venue will not serve a request. `text` or `symbol` may tell which symbol is at fault."""

    text: str
    symbol: str = ""
    remedy: str = ""
    """If it is not to check the spelling."""


@dataclass(frozen=True)
class Confirmation:
    """The venue's list of all the symbols that it serves on this connection."""

    symbols: Sequence[str]


@dataclass(frozen=True)
class LoginAccepted:
    """The venue has accepted the login."""


@dataclass(frozen=True)
class AccessDenied:
    """The venue will not serve this account."""

    text: str


Event = Trade | BadTrade | NewestId | Interruption | Refusal | Confirmation | LoginAccepted | AccessDenied


@dataclass(frozen=True)
class Login:
    """The environment variables that hold a venue's keys, and the request that presents them."""

    variables: tuple[str, ...]
    request: Callable[..., dict[str, Any]]


@dataclass(frozen=True, kw_only=True)
class Venue:
    """One exchange's protocol."""

    name: str
    url: str
    example_symbol: str
    separators: str
    """Which of "/" and "-" its symbols may hold. The wrong one is the commonest mistake."""
    requests: Callable[[str, Sequence[str]], list[dict[str, Any]]]
    """What to send to "subscribe" to, or "unsubscribe" from, at most `symbols_per_request` symbols."""
    decode: Callable[[object], Iterable[Event]]
    """The events in one parsed JSON message. Messages of unknown kinds have none."""
    ping: str | None
    """What to send now and then, if the venue has a message for that."""
    spell: Callable[[str], str] = str.upper
    """A symbol as the venue writes it, from what a user typed."""
    login: Login | None = None
    trades_all_day: bool = True
    """If not, a connection may be sound though it carries nothing for hours."""
    answers_requests: bool = False
    """Whether each request gets a `Confirmation` or a `Refusal`, so that the next can wait for it."""
    symbols_per_request: int = 100
    symbols_per_connection: int = 200
    numbers_trades: bool = True
    """Whether ids rise by one for each trade of a symbol. If not, they serve only to tell repeats."""


class _Numbered(msgspec.Struct, array_like=True):
    symbol: str
    price: float
    trade_id: int
    count: Annotated[int, msgspec.Meta(ge=1)]


class _Opaque(msgspec.Struct, array_like=True):
    symbol: str
    price: float
    trade_id: Annotated[str, msgspec.Meta(max_length=128)]
    count: int


@dataclass(frozen=True, kw_only=True)
class TradeKeys:
    """The keys under which a venue writes the fields of a trade."""

    symbol: str
    time: str
    price: str
    trade_id: str
    count: str | None = None
    opaque_id: bool = False
    off_market: Callable[[dict[str, Any]], bool] | None = None

    def read(self, rows: Iterable[Any], history: bool = False) -> Iterator[Trade | BadTrade]:
        """One event for each row, so that a bad row does not cost its neighbours."""
        layout: type[_Numbered | _Opaque] = _Opaque if self.opaque_id else _Numbered
        for row in rows:
            try:
                cells = row[self.symbol], row[self.price], row[self.trade_id], row.get(self.count, 1)
                typed = msgspec.convert(cells, layout, strict=False)
                time_ns = parse_time(row.get(self.time))
                off_market = self.off_market is not None and self.off_market(row)
            except InputError:
                yield BadTrade("bad_time")
            except (msgspec.ValidationError, KeyError, TypeError):
                yield BadTrade("bad_tick")
            else:
                yield Trade(
                    typed.symbol, time_ns, typed.price, typed.trade_id, typed.count, history, off_market
                )


# Past its first letter a word must be in lower case, or a refused symbol such as BUSY would match.
_PASSING = re.compile(
    r"[Tt]oo (many|frequent)|[Rr]ate.?limit|msg rate|[Ss]low"
    r"|[Ii]nternal|[Uu]navailable|[Bb]usy|[Mm]aintenance"
)


def error_events(text: str, symbol: str = "") -> list[Event]:
    """What an error in reply to a request means. Venues share no codes, so this goes by their words."""
    if "already subscribed" in text.lower():
        return []
    return [Interruption(text) if _PASSING.search(text) else Refusal(text, symbol)]
