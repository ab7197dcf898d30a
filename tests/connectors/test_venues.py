"""The venues without a socket. Frames are written after each venue's documentation."""

import json
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamvol_connectors.errors import FeedInterruptedError, InputError
from streamvol_connectors.exchanges import trade_ids
from streamvol_connectors.exchanges.subscription import Subscription
from streamvol_connectors.exchanges.timing import Timing
from streamvol_connectors.feeds import VENUES
from streamvol_connectors.refusals import Refusals
from streamvol_connectors.source import SourceHealth

START_MS = 1_700_000_000_000


def stamp(number):
    return f"2023-11-14T22:13:20.{number:03d}Z"


def frames(name, numbers, history=False, price=None, symbol="A"):
    """Trade n is at START_MS + n, at a price of 100 + n unless one is given."""
    rows = [(n, str(100 + n) if price is None else price) for n in numbers]
    kind = "snapshot" if history else "update"
    match name.partition("-")[0], name:
        case _, "binance":
            return [
                {"e": "trade", "E": 1, "s": symbol, "t": n, "p": p, "T": (START_MS + n) * 1000}
                for n, p in rows
            ]
        case "binance", _:
            data = [
                {"e": "aggTrade", "s": symbol, "a": n, "l": 5 * n, "p": p, "T": START_MS + n} for n, p in rows
            ]
            return [{"stream": "a@aggTrade", "data": trade} for trade in data]
        case _, "coinbase":
            common = {"type": "last_match" if history else "match", "product_id": symbol}
            return [
                common | {"trade_id": n, "price": p, "time": stamp(n), "sequence": 9 * n} for n, p in rows
            ]
        case "coinbase", _:
            data = [{"trade_id": str(n), "product_id": symbol, "price": p, "time": stamp(n)} for n, p in rows]
            return [{"channel": "market_trades", "events": [{"type": kind, "trades": data}]}]
        case "kraken", _:
            data = [
                {"symbol": symbol, "price": json.loads(p), "trade_id": n, "timestamp": stamp(n)}
                for n, p in rows
            ]
            return [{"channel": "trade", "type": kind, "data": data}]
        case "alpaca", _:
            common = {"T": "t", "S": symbol, "x": "V", "c": ["@"], "z": "C"}
            return [[common | {"i": n, "p": json.loads(p), "t": stamp(n)} for n, p in rows]]
        case "bybit", _:
            data = [{"s": symbol, "p": p, "T": START_MS + n, "i": f"20f43950-{-n}"} for n, p in rows]
            return [{"topic": f"publicTrade.{symbol}", "type": "snapshot", "data": data}]
    data = [{"instId": symbol, "px": p, "tradeId": str(n), "ts": str(START_MS + n)} for n, p in rows]
    return [{"arg": {"channel": "trades", "instId": symbol}, "data": data}]


class Listener:
    def __init__(self, name, symbols=("A", "B")):
        self.name, self.health, self.now = name, SourceHealth(), 0.0
        refusals = Refusals(name, {symbol: symbol for symbol in symbols}, "X", self.health)
        self.subscription = Subscription(
            VENUES[name], symbols, self.health, refusals, Timing(), clock=lambda: self.now
        )
        self.subscription.open()

    def requests(self):
        return [json.loads(text) for texts in iter(self.subscription.next_requests, []) for text in texts]

    def receive(self, *messages):
        return [trade for m in messages for trade in self.subscription.receive(json.dumps(m).encode())]

    def hear(self, *numbers, **options):
        """The numbers of the trades that come through."""
        return [int(trade.price) - 100 for trade in self.receive(*frames(self.name, numbers, **options))]


NUMBERED = [name for name, venue in VENUES.items() if venue.numbers_trades]
WITH_HISTORY = ["coinbase", "coinbase-advanced", "kraken"]


@pytest.mark.parametrize("name", VENUES)
def test_values(name):
    (trade,) = Listener(name).receive(*frames(name, [7], price="0.00001303"))
    assert (trade.symbol, trade.time_ns, trade.price) == ("A", (START_MS + 7) * 10**6, 0.00001303)


@pytest.mark.parametrize("name", VENUES)
def test_repeats_are_dropped_for_each_symbol_apart(name):
    listener = Listener(name)
    assert listener.hear(1, 2, 3) + listener.hear(2, 3, 4, 4) == [1, 2, 3, 4]
    assert listener.hear(2, symbol="B") == [2]
    assert (listener.health.drops, listener.health.gaps) == ({"duplicate": 3}, 0)


@pytest.mark.parametrize("name", VENUES)
def test_a_zero_price_is_dropped_but_leaves_no_gap(name):
    listener = Listener(name)
    assert listener.hear(1) + listener.hear(2, price="0") + listener.hear(3) == [1, 3]
    assert (listener.health.drops, listener.health.gaps) == ({"bad_price": 1}, 0)


@pytest.mark.parametrize("name", VENUES)
def test_a_bad_row_does_not_cost_its_neighbours(name):
    listener = Listener(name)
    messages = json.dumps(frames(name, [1, 2, 3])).replace('"102"', "null").replace(": 102,", ": null,")
    assert [trade.price for trade in listener.receive(*json.loads(messages))] == [101, 103]
    assert listener.hear(4, symbol="C") == []
    assert listener.health.drops == {"bad_tick": 1, "unknown_symbol": 1}


@pytest.mark.parametrize("name", NUMBERED)
def test_missing_ids_are_counted_in_gaps_and_in_ticks(name, caplog):
    listener = Listener(name)
    trades = listener.receive(
        *frames(name, [10, 11, 15, 16]), *frames(name, [18], price="0"), *frames(name, [21])
    )
    assert [(trade.price, trade.lost) for trade in trades] == [
        (110, 0),
        (111, 0),
        (115, 3),
        (116, 0),
        (121, 3),
    ]
    assert (listener.health.gaps, listener.health.lost_ticks) == (3, 6)
    assert f"{name}:A: lost 3 ticks" in caplog.text


@pytest.mark.parametrize("name", ["coinbase-advanced", "kraken", "okx"])
def test_a_message_is_sorted_by_numeric_id(name):
    assert Listener(name).hear(11, 10, 9) == [9, 10, 11]


@pytest.mark.parametrize("name", WITH_HISTORY)
def test_history_is_kept_out_at_the_start_and_bridges_a_break(name):
    listener = Listener(name)
    assert listener.hear(1, 2, history=True) + listener.hear(2, 3) == [3]
    listener.subscription.open()
    assert listener.hear(3, 4, 5, history=True) + listener.hear(6) == [4, 5, 6]
    assert (listener.health.drops, listener.health.gaps) == ({"history": 2, "duplicate": 2}, 0)


def test_ids_that_begin_anew_do_not_silence_a_symbol():
    listener = Listener("binance")
    (wild,) = frames("binance", [2])
    assert len(listener.receive(*frames("binance", [1]), wild | {"t": 10**15})) == 2
    assert (listener.hear(3, 4, 4), listener.health.lost_ticks) == ([3, 4], 0)


def test_a_coinbase_heartbeat_reveals_a_gap_once():
    listener = Listener("coinbase")
    listener.hear(1)
    for newest, gaps in (1, 0), (3, 1), (3, 1):
        listener.receive({"type": "heartbeat", "product_id": "A", "last_trade_id": newest})
        assert listener.health.gaps == gaps
    assert (listener.hear(3, 4), listener.health.gaps, listener.health.lost_ticks) == ([3, 4], 1, 1)


def test_an_okx_row_covers_several_ids():
    listener = Listener("okx")
    (message,) = frames("okx", [1, 4, 8])
    for row in message["data"]:
        row["count"] = "3"
    assert (len(listener.receive(message)), listener.health.gaps) == (3, 1)


def test_bybit_counts_every_break_as_a_gap_and_forgets_old_ids(monkeypatch):
    monkeypatch.setattr(trade_ids, "REMEMBERED_IDS", 3)
    listener = Listener("bybit")
    listener.hear(*range(7))
    listener.subscription.open()
    assert (listener.hear(4, 5, 6, 0), listener.health.gaps) == ([0], 1)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("binance", [{"method": "SUBSCRIBE", "params": ["a@trade", "b@trade"], "id": 1}]),
        ("binance-futures", [{"method": "SUBSCRIBE", "params": ["a@aggTrade", "b@aggTrade"], "id": 1}]),
        ("bybit", [{"op": "subscribe", "args": ["publicTrade.A", "publicTrade.B"]}]),
        (
            "coinbase",
            [{"type": "subscribe", "product_ids": ["A", "B"], "channels": ["matches", "heartbeat"]}],
        ),
        (
            "coinbase-advanced",
            [
                {"type": "subscribe", "channel": "market_trades", "product_ids": ["A", "B"]},
                {"type": "subscribe", "channel": "heartbeats"},
            ],
        ),
        (
            "kraken",
            [{"method": "subscribe", "params": {"channel": "trade", "symbol": ["A", "B"], "snapshot": True}}],
        ),
        ("alpaca", [{"action": "subscribe", "trades": ["A", "B"]}]),
        ("okx", [{"op": "subscribe", "args": [{"channel": "trades", "instId": s} for s in "AB"]}]),
    ],
)
def test_requests(name, expected):
    assert Listener(name).requests() == expected


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("binance", {"error": {"code": 2, "msg": "Invalid request: NOPE"}, "id": 1}),
        ("binance", {"code": 2, "msg": "Invalid request: NOPE"}),
        (
            "coinbase",
            {"type": "error", "message": "Failed to subscribe", "reason": "NOPE is not a valid product"},
        ),
        ("coinbase-advanced", {"type": "error", "message": "failure to subscribe: NOPE"}),
        ("kraken", {"method": "subscribe", "success": False, "error": "Currency pair not supported NOPE"}),
        ("bybit", {"op": "subscribe", "success": False, "ret_msg": "error:handler not found,topic:NOPE"}),
        ("okx", {"event": "error", "code": "60018", "msg": "instId:NOPE doesn't exist"}),
        ("kraken", {"method": "subscribe", "success": False, "error": "NOPE: not supported: SLOW/USD"}),
        (
            "bybit",
            {"op": "subscribe", "success": False, "ret_msg": "NOPE: Invalid symbol :[publicTrade.BUSY]"},
        ),
    ],
)
def test_a_feed_of_one_typo_ends_with_the_venues_words(name, message):
    listener = Listener(name, ["NOPE"])
    listener.requests()
    with pytest.raises(InputError, match=f"{name} refused the subscription: .*NOPE"):
        listener.receive(message)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("binance", {"stream": "!serverShutdown", "data": {"e": "serverShutdown", "E": 1}}),
        ("coinbase", {"type": "error", "message": "ErrSlowConsume"}),
        ("coinbase-advanced", {"type": "error", "message": "rate limit exceeded"}),
        ("kraken", {"method": "subscribe", "success": False, "error": "Exceeded msg rate"}),
        ("okx", {"event": "notice", "code": "64008", "msg": "The connection will soon be closed"}),
        ("okx", {"event": "error", "code": "60014", "msg": "Requests too frequent."}),
    ],
)
def test_a_passing_fault_asks_for_a_new_connection(name, message):
    with pytest.raises(FeedInterruptedError):
        Listener(name).receive(message)


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        ("binance", b'{"result":null,"id":1}'),
        ("binance", b'{"result":["a@trade"],"id":2}'),
        ("binance", b'{"error":{"code":2,"msg":"Invalid request"},"id":2}'),
        ("bybit", b'{"success":true,"ret_msg":"pong","op":"ping"}'),
        ("kraken", b'{"method":"subscribe","success":false,"error":"Already subscribed"}'),
        ("coinbase", b'{"type":"something_new"}'),
        ("okx", b"pong"),
    ],
)
def test_replies_are_neither_trades_nor_drops(name, frame):
    listener = Listener(name)
    assert (listener.subscription.receive(frame), listener.health.drops) == ([], {})


@pytest.mark.parametrize("name", ["bybit", "bybit-linear", "bybit-inverse"])
def test_a_block_trade_is_no_price(name):
    listener = Listener(name)
    (message,) = frames(name, [1, 2, 3])
    message["data"][0]["BT"], message["data"][1]["BT"] = False, True
    assert [trade.price for trade in listener.receive(message)] == [101, 103]
    assert listener.health.drops == {"off_market": 1}


@pytest.mark.parametrize(
    ("tape", "kept", "left_out"),
    [
        ("A", [" ", " F", " FI", " T", "O", "6", "5"], [" B", "4B", " 7V", "M", "Q", " TU", " Z"]),
        ("C", ["", "@", "@B", "@TI"], ["@W", "@4I", "C", "P"]),
    ],
)
def test_sale_conditions_that_are_not_market_prices(tape, kept, left_out):
    listener = Listener("alpaca")
    (rows,) = frames("alpaca", range(len(kept + left_out)))
    trades = listener.receive(
        [row | {"c": list(c), "z": tape} for row, c in zip(rows, kept + left_out, strict=True)]
    )
    assert [trade.price - 100 for trade in trades] == list(range(len(kept)))
    assert listener.health.drops == {"off_market": len(left_out)}


def test_two_exchanges_may_give_their_share_trades_one_id():
    ((row,),) = frames("alpaca", [1])
    assert len(Listener("alpaca").receive([row, row | {"x": "D"}, row | {"t": stamp(2)}, row])) == 3


@pytest.mark.parametrize("name", VENUES)
def test_a_venue_may_answer_in_another_case(name):
    (trade,) = Listener(name, ["AAPLX"]).receive(*frames(name, [1], symbol="AAPLx"))
    assert trade.symbol == "AAPLX"


def test_a_frame_of_a_million_empty_lists_is_not_built():
    listener, frame = Listener("okx"), b'{"unused":[' + b"[]," * 1_300_000 + b"1]}"
    tracemalloc.start()
    listener.subscription.receive(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (listener.health.drops, peak < 6 * len(frame)) == ({"too_large": 1}, True)


def places(value):
    """Every container in a document, with each of its keys."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text()


@pytest.mark.parametrize("name", ["binance-futures", "bybit", *WITH_HISTORY, "okx", "alpaca"])
@given(noise=st.binary(), value=scalars | st.lists(scalars) | st.just({}), place=st.integers(0))
def test_arbitrary_frames_never_raise_nor_disturb_another_symbol(name, noise, value, place):
    listener = Listener(name)
    listener.subscription.receive(noise)
    (message,) = frames(name, [1])
    choices = list(places(message))
    container, key = choices[place % len(choices)]
    container[key] = value
    assert all(trade.price > 0 and 0 <= trade.time_ns < 2**63 for trade in listener.receive(message))
    assert listener.hear(2, symbol="B") == [2]
