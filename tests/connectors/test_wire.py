import json
import math
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamvol_connectors.json_shape import json_shape, too_deep
from streamvol_connectors.limits import (
    MAX_MESSAGE_BYTES,
    MAX_MESSAGE_TICKS,
    MAX_NESTING,
    valid_symbol,
)
from streamvol_connectors.source import TickBatch
from streamvol_connectors.wire import decode_mixed, decode_ticks, encode_mixed, encode_ticks

SECOND = 1_700_000_000
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text('0.1e"\\[]{}Z')
keys = st.sampled_from(["time", "price", "seq", "bid", "ask", "symbol", '"[\\'])
documents = st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(keys, inner))


def decode(message):
    drops = Counter()
    payload = message if isinstance(message, bytes) else json.dumps(message).encode()
    return decode_ticks("A", payload, drops), drops


def tick(number, **changes):
    return {"time": SECOND + number, "price": 100.0 + number, "seq": number} | changes


@pytest.mark.parametrize("message", [tick(1), [tick(1)], tick(1, price="101.0", size=3, flags={"a": [1]})])
def test_one_tick(message):
    batch, drops = decode(message)
    assert (batch.symbol, batch.time_ns.tolist()) == ("A", [(SECOND + 1) * 10**9])
    assert (batch.price.tolist(), batch.seq.tolist(), drops) == ([101.0], [1], {})


@pytest.mark.parametrize("neighbour", [b"", b',{"time":1,"price":1}', b',{"time":1,"price":NaN}'])
def test_a_decimal_time_is_not_rounded(neighbour):
    batch, _ = decode(b'[{"time":1700000000.123456789,"price":1}' + neighbour + b"]")
    assert batch.time_ns[0] == 1_700_000_000_123_456_789


@given(st.lists(st.tuples(*[st.integers(0, 2**63 - 1)] * 2, st.floats()), min_size=1), st.booleans())
def test_a_batch_round_trips_through_strict_json(rows, numbered):
    times_ns, seqs, prices = (np.array(column) for column in zip(*rows, strict=True))
    payload = encode_ticks(TickBatch("A", times_ns, prices, seqs if numbered else None))
    json.loads(payload, parse_constant=pytest.fail)
    batch, drops = decode(payload)
    assert (batch.time_ns.tolist(), drops) == (times_ns.tolist(), {})
    np.testing.assert_array_equal(batch.price, prices)
    assert batch.seq.tolist() == seqs.tolist() if numbered else batch.seq is None


@given(st.floats(1e-300, 1e300), st.sampled_from([float, repr, "{:.25e}".format]), st.booleans())
def test_prices_are_exact_on_the_fast_path_and_the_slow(price, write, slow):
    batch, _ = decode([tick(0, price=write(price)), tick(1, price=math.nan if slow else 1)])
    assert batch.price[0] == price


@pytest.mark.parametrize("price", [b"0", b"-3.5", b"NaN", b"Infinity", b"-Infinity", b"1e999", b'"nan"'])
def test_a_bad_price_keeps_its_place_for_the_estimator_to_count(price):
    batch, drops = decode(json.dumps([tick(0), tick(1, price="?"), tick(2)]).encode().replace(b'"?"', price))
    assert (batch.seq.tolist(), drops) == ([0, 1, 2], {})
    assert not 0 < batch.price[1] < math.inf


def test_quotes_give_the_mid_unless_a_side_is_empty():
    quotes = [(99, 101), (102, 101), (0, 101)]
    batch, _ = decode([{"time": SECOND, "bid": bid, "ask": ask} for bid, ask in quotes])
    np.testing.assert_array_equal(batch.price, [100, 101.5, math.nan])
    assert decode(tick(0, bid=1, ask=2))[0].price[0] == 100


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (7, "bad_tick"),
        (None, "bad_tick"),
        ([tick(1)], "bad_tick"),
        (tick(1, price="dear"), "bad_tick"),
        (tick(1, price=True), "bad_tick"),
        (tick(1, seq=-1), "bad_tick"),
        (tick(1, seq=1.5), "bad_tick"),
        (tick(1, seq=2**63), "bad_tick"),
        ({"price": 1}, "bad_time"),
        (tick(1, time=True), "bad_time"),
        (tick(1, time=math.nan), "bad_time"),
        (tick(1, time=10**30), "bad_time"),
        (tick(1, time="2024-01-01T00:00:00"), "bad_time"),
        (tick(1, price=None), "no_price"),
        ({"time": SECOND, "bid": 1}, "no_price"),
    ],
)
def test_a_bad_tick_does_not_cost_its_neighbours(bad, reason):
    batch, drops = decode([tick(0), bad, tick(2)])
    assert (batch.price.tolist(), batch.seq.tolist(), drops) == ([100, 102], [0, 2], {reason: 1})
    assert decode([bad]) == (None, {reason: 1})


def test_numbers_are_ignored_unless_every_tick_has_one():
    batch, _ = decode([tick(0), tick(1, seq=None)])
    assert (len(batch), batch.seq) == (2, None)


@pytest.mark.parametrize(
    "payload", [b"", b"{", b"12", b"null", b'"a"', b"\xff\xfe", b'{"time":1,"price":1}x']
)
def test_what_is_not_a_message(payload):
    assert decode(payload) == (None, {"malformed": 1})


def test_an_empty_array_is_no_fault():
    assert decode([]) == (None, {})


def test_the_limit_on_size():
    payload = json.dumps(tick(0)).encode().ljust(MAX_MESSAGE_BYTES)
    assert len(decode(payload)[0]) == 1
    assert decode(payload + b" ") == (None, {"too_large": 1})


def test_the_limit_on_ticks():
    short = {"time": 1, "price": 1}
    assert len(decode([short] * MAX_MESSAGE_TICKS)[0]) == MAX_MESSAGE_TICKS
    for element in short, 1:
        assert decode([element] * (MAX_MESSAGE_TICKS + 1)) == (None, {"too_large": 1})


@pytest.mark.parametrize("neighbours", [0, 100])
def test_the_limit_on_nesting(neighbours):
    def nested(depth):
        extra = json.loads("[" * (depth - 2) + "]" * (depth - 2))
        return [tick(0, extra=extra), *[tick(1, note="[{" * 40)] * neighbours]

    assert len(decode(nested(MAX_NESTING))[0]) == neighbours + 1
    assert decode(nested(MAX_NESTING + 1)) == (None, {"too_deep": 1})


@pytest.mark.parametrize("opener", [b"[", b'{"time":', b'{"other":'])
def test_a_message_of_nothing_but_nesting(opener):
    assert decode(opener * (MAX_MESSAGE_BYTES // len(opener))) == (None, {"too_deep": 1})


@given(documents, st.integers(MAX_NESTING - 4, MAX_NESTING))
def test_depth_agrees_with_the_parsed_document(document, wrappers):
    def depth(value):
        if not isinstance(value, dict | list):
            return 0
        return 1 + max(map(depth, value.values() if isinstance(value, dict) else value), default=0)

    text = "[" * wrappers + json.dumps(document) + "]" * wrappers
    assert too_deep(text.encode()) == (wrappers + depth(document) > MAX_NESTING)


@given(st.lists(st.dictionaries(keys, scalars) | documents | st.just(tick(0))))
def test_every_element_of_an_array_is_delivered_or_counted(elements):
    batch, drops = decode(elements)
    assert len(batch or ()) + drops.total() == len(elements)


@given(st.binary(), st.integers(0, 100), st.integers(0, 100))
def test_arbitrary_bytes_never_raise(noise, start, length):
    sound = json.dumps([tick(0), tick(1)]).encode()
    for payload in noise, sound[:start] + noise + sound[start + length :]:
        batch, drops = decode(payload)
        assert batch or drops or json.loads(payload) == []


def test_symbols():
    assert all(map(valid_symbol, ["BTC/USD", "<img src=x>", "日経 225", "x" * 128]))
    assert not any(map(valid_symbol, ["", " ", "a\nb", "\x1b[2J", "a\0", "\ud800", "x" * 129]))


@given(st.lists(st.text(" a\n\u00a0", max_size=2) | st.sampled_from(["x" * 128, "x" * 129]), min_size=1))
def test_many_symbols_are_judged_as_each_would_be(symbols):
    ticks = [{"symbol": symbol, "time": 1, "price": 1} for symbol in symbols]
    batch = decode_mixed(json.dumps(ticks).encode(), Counter())
    assert (batch.symbols if batch else []) == list(filter(valid_symbol, dict.fromkeys(symbols)))


def test_the_shape_of_a_long_text_with_punctuation_in_its_strings():
    element = {'[,"': ["\\", "{,"], "b": 1}
    assert json_shape(json.dumps([element] * 20_000).encode()) == (3, 20_000, 5 * 20_000)


def filled(template, filler):
    return template.replace(b"?", b",".join([filler] * (3_900_000 // (len(filler) + 1))))


@pytest.mark.parametrize(
    ("template", "filler", "ticks", "dropped"),
    [
        (b'{"symbol":"A","time":1,"price":1,"unused":[?]}', b"[]", 1, {}),
        (b'{"symbol":"A","time":1,"price":NaN,"unused":[?]}', b"{}", 1, {}),
        (
            b'[{"symbol":"A","time":1,"price":1},{"symbol":"A","time":[?],"price":1}]',
            b"[]",
            1,
            {"bad_time": 1},
        ),
        (b'{"symbol":[?],"time":1,"price":1}', b'"ab"', 0, {"bad_symbol": 1}),
        (b'{"symbol":"A","time":1,"price":[?]}', b"[]", 0, {"bad_tick": 1}),
        (b"[?]", b'{"symbol":"A","time":[' + b"[]," * 60_000 + b"[]]}", 0, {"bad_time": 21}),
        (b"[?]", b"{}", 0, {"too_large": 1}),
        (b"[?]", b"1", 0, {"too_large": 1}),
        (b"[[?]", b"[]", 0, {"malformed": 1}),
    ],
    ids=range(9),
)
def test_what_is_not_used_is_not_built(template, filler, ticks, dropped):
    payload, drops = filled(template, filler), Counter()
    tracemalloc.start()
    batch = decode_mixed(payload, drops)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(batch or ()), drops) == (ticks, dropped)
    assert peak < 6 * len(payload)


def decode_many(message):
    drops = Counter()
    return decode_mixed(json.dumps(message).encode(), drops), drops


def test_a_message_of_many_symbols():
    batch, drops = decode_many(
        [tick(0, symbol="B"), tick(1, symbol="A", seq=None), tick(2, symbol="B"), tick(3, symbol="A")]
    )
    assert (batch.symbols, batch.symbol_index.tolist(), drops) == (["B", "A"], [0, 1, 0, 1], {})
    assert (batch.seq.tolist(), batch.price.tolist()) == ([0, -1, 2, 3], [100, 101, 102, 103])
    b, a = batch.split()
    assert (b.symbol, b.price.tolist(), b.seq.tolist()) == ("B", [100, 102], [0, 2])
    assert (a.symbol, a.time_ns.tolist(), a.seq) == ("A", [(SECOND + 1) * 10**9, (SECOND + 3) * 10**9], None)
    assert decode_many([tick(0, symbol="A", seq=None)])[0].seq is None


@pytest.mark.parametrize("symbol", [None, "", " ", 7, ["A"], math.nan, "a\nb", "\ud800", "x" * 129])
def test_a_bad_symbol_does_not_cost_its_neighbours(symbol):
    batch, drops = decode_many([tick(0, symbol="NaN"), tick(1, symbol=symbol), tick(2, symbol="B")])
    assert (batch.symbols, batch.seq.tolist(), drops) == (["NaN", "B"], [0, 2], {"bad_symbol": 1})


@given(
    st.lists(
        st.tuples(st.sampled_from("ABC"), st.dictionaries(keys.filter("symbol".__ne__), scalars, max_size=1))
    )
)
def test_a_mixed_message_gives_what_a_message_a_tick_gives(changes):
    ticks = [tick(number, symbol=symbol, **change) for number, (symbol, change) in enumerate(changes)]
    alone = [(each["symbol"], *decode(each)) for each in ticks]
    batch, drops = decode_many(ticks)
    assert drops == sum((dropped for *_, dropped in alone), Counter())
    expected = [(symbol, one.time_ns[0], repr(one.price[0])) for symbol, one, _ in alone if one]
    for mixed in [batch, decode_mixed(encode_mixed(batch), drops)] if expected else []:
        names = [mixed.symbols[index] for index in mixed.symbol_index]
        assert list(zip(names, mixed.time_ns, map(repr, mixed.price), strict=True)) == expected
        assert mixed.symbols == list(dict.fromkeys(names))
