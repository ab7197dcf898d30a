"""The vendor's real client, against a gateway on loopback."""

import asyncio
import logging
import socket
from contextlib import aclosing
from types import SimpleNamespace

import databento_dbn as dbn
import pytest
from databento import Publisher
from hypothesis import given
from hypothesis import strategies as st

from streamvol_connectors.databento import session
from streamvol_connectors.databento import source as source_module
from streamvol_connectors.databento.recovery import Recovery
from streamvol_connectors.errors import InputError
from streamvol_connectors.exchanges.timing import Timing
from streamvol_connectors.feeds import open_feed
from streamvol_connectors.source import ROLL, Position
from tests.support.databento_gateway import (
    KEY,
    START_NS,
    SessionScript,
    error,
    gateway,
    mapping,
    notice,
    trade,
)
from tests.support.feeds import total, until, watch

ES, NQ = "databento:GLBX.MDP3:ESZ6", "databento:GLBX.MDP3:NQZ6"
# Three trades share each stamp, and NQ trades only in the second half.
TAPE = [trade(2 if n >= 10 and n % 2 else 1, START_NS + n // 3, 5000 + n / 4) for n in range(20)]


@pytest.fixture(autouse=True)
def _key(monkeypatch, caplog):
    monkeypatch.setenv("DATABENTO_API_KEY", KEY)
    caplog.set_level(logging.DEBUG)
    yield
    assert not [record for record in caplog.get_records("call") if KEY[-5:] in record.getMessage()]


def source_for(url, symbols="ESZ6,NQZ6", **timing):
    source = open_feed(f"databento:glbx.mdp3:{symbols}", url=url)
    source._timing = Timing(first_retry=0.01, **timing)
    return source


def ticks_of(records):
    by_id = {n: [(r.ts_event, r.price / 1e9) for r in records if r.instrument_id == n] for n in (1, 2)}
    return {name: ticks for name, ticks in zip((ES, NQ), by_id.values(), strict=True) if ticks}


@pytest.mark.slow
async def test_what_is_missed_in_a_break_comes_once(monkeypatch):
    monkeypatch.setattr(session, "MAX_WAITING_RECORDS", 2)
    scripts = SessionScript(0, 5, hangs_up=True), SessionScript(12, 14, hangs_up=True), SessionScript(18)
    async with gateway(TAPE, *scripts) as server:
        source = source_for(server.url)
        async with watch(source) as ticks:
            await until(lambda: total(ticks) >= len(TAPE))
            assert source.health.connected
        await until(lambda: not server.open_connections)
    assert ticks == ticks_of(TAPE)
    assert "start" not in server.subscriptions[0][0]
    assert (source.health.reconnects, source.health.gaps, source.health.connected) == (2, 0, False)


@pytest.mark.slow
async def test_a_restart_takes_up_within_a_stamp():
    async with gateway(TAPE, SessionScript(20)) as server:
        source = source_for(server.url)
        source.resume({ES: Position(START_NS + 4, 1), NQ: Position(START_NS + 4, 1), "other": Position(1, 1)})
        async with watch(source) as ticks:
            await until(lambda: total(ticks) >= 6)
    assert ticks == ticks_of(TAPE[14:])
    assert [(s["schema"], s["symbols"], s["start"]) for s in server.subscriptions[0]] == [
        ("trades", "ESZ6,NQZ6", str(START_NS + 4))
    ]


@pytest.mark.slow
async def test_a_stop_longer_than_the_replay_takes_what_is_kept():
    async with gateway(TAPE[:10], SessionScript(10), kept_from_ns=START_NS + 2) as server:
        source = source_for(server.url, "ESZ6")
        source.resume({ES: Position(START_NS, 1)})
        async with watch(source) as ticks:
            await until(lambda: total(ticks) >= 4)
    assert (ticks, source.health.gaps, server.subscriptions[1][0]["start"]) == (ticks_of(TAPE[6:10]), 1, "0")


@pytest.mark.slow
async def test_silence_and_skipped_records_start_a_new_session():
    skipped = error("SKIPPED_RECORDS_AFTER_SLOW_READING", "skipped")
    async with gateway(
        [*TAPE[:6], skipped, *TAPE[6:10]], SessionScript(0, 3), SessionScript(3, 7), SessionScript(11)
    ) as server:
        source = source_for(server.url, "ESZ6", without_frames=0.3)
        source.resume({ES: Position(START_NS, 0)})
        async with watch(source) as ticks:
            await until(lambda: total(ticks) >= 10)
        await until(lambda: not server.open_connections)
    assert ticks == ticks_of(TAPE[:10])


@pytest.mark.slow
async def test_a_roll_a_typo_and_bad_trades_disturb_nothing_else(caplog):
    bad = trade(1, START_NS, dbn.UNDEF_PRICE), trade(1, dbn.UNDEF_TIMESTAMP, 1), trade(9, START_NS, 1)
    tape = [
        *bad,
        trade(1, START_NS, 10),
        mapping("ES.c.0", 3),
        trade(1, START_NS, 11),
        trade(3, START_NS, 12),
    ]
    async with gateway(tape) as server:
        source = source_for(server.url, "esz6,NOPE,es.C.0")
        async with watch(source) as ticks:
            await until(lambda: total(ticks) >= 4)
    prices = {name.rpartition(":")[2]: [price for _, price in rows] for name, rows in ticks.items()}
    assert prices == {"ESZ6": [10, 11], "ES.c.0": [10, 12]}
    assert [s["stype_in"] for s in server.subscriptions[0]] == ["raw_symbol", "continuous"]
    assert source.health.drops == {"bad_price": 1, "bad_time": 1, "unknown_symbol": 1}
    assert source.health.refused_symbols == {"databento:GLBX.MDP3:NOPE"}
    assert "ES.c.0 has rolled to 'C3'" in caplog.text


@pytest.mark.slow
async def test_a_wrong_key_at_the_first_start_is_an_error(monkeypatch):
    monkeypatch.setenv("DATABENTO_API_KEY", "db-wrong")
    async with gateway(TAPE) as server, aclosing(source_for(server.url).batches()) as batches:
        with pytest.raises(InputError, match=r"Authentication failed.*DATABENTO_API_KEY"):
            await anext(batches)


async def prices_and_losses(source, count):
    rows = []
    async with aclosing(source.batches()) as batches, asyncio.timeout(120):
        while len(rows) < count:
            batch = await anext(batches)
            rows += zip(batch.price.tolist(), [batch.lost] + [0] * (len(batch) - 1), strict=True)
    return rows


@pytest.mark.slow
async def test_a_continuous_symbol_is_asked_for_again_and_its_roll_is_marked(monkeypatch):
    tape = [trade(1, START_NS, 10), trade(1, START_NS + 1, 11), trade(3, START_NS + 2, 20)]
    tape.append(trade(3, START_NS + 3, 21))
    scripts = SessionScript(0, 1), SessionScript(2, 2), SessionScript(4, instruments={"ES.c.0": 3})
    async with gateway(tape, *scripts) as server:
        source = source_for(server.url, "ES.c.0")
        take_trade = source._take_trade

        def take_and_let_an_hour_pass(record, queue):
            take_trade(record, queue)
            clock.now += 3601 * (record.ts_event == START_NS + len(server.subscriptions) - 1)

        clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
        monkeypatch.setattr(source_module, "time", clock)
        monkeypatch.setattr(source, "_take_trade", take_and_let_an_hour_pass)
        assert await prices_and_losses(source, 4) == [(10, 0), (11, 0), (20, ROLL), (21, 0)]
    assert (source.health.reconnects, source.health.gaps, source.health.drops) == (0, 0, {})


@pytest.mark.slow
@pytest.mark.parametrize(("symbol", "lost"), [("ES.c.0", ROLL), ("ESZ6", 0)])
async def test_a_continuous_symbol_may_have_rolled_during_a_stop(symbol, lost):
    async with gateway(TAPE[:5], SessionScript(5)) as server:
        source = source_for(server.url, symbol)
        source.resume({f"databento:GLBX.MDP3:{symbol}": Position(START_NS, 3)})
        assert await prices_and_losses(source, 2) == [(5000.75, lost), (5001, 0)]


@pytest.mark.slow
async def test_trades_off_the_book_are_no_ticks():
    names = "IFEU.IMPACT.IFEU", "IFEU.IMPACT.XOFF", "XNAS.BASIC.FINN", "XEUR.EOBI.XOFF", "XNAS.BASIC.XNAS"
    publishers = [*(Publisher(name).to_int() for name in names), 65_000]
    async with gateway([trade(1, START_NS + n, 80 + n, each) for n, each in enumerate(publishers)]) as server:
        source = source_for(server.url, "ESZ6")
        assert await prices_and_losses(source, 3) == [(80, 0), (84, 0), (85, 0)]
    assert source.health.drops == {"off_market": 3}


@pytest.mark.slow
async def test_a_symbol_that_is_listed_later_is_served_and_a_slow_reader_is_told(caplog):
    tape = [notice("SLOW_READER_WARNING", START_NS), mapping("NEW", 7), trade(7, START_NS, 10)]
    async with gateway(tape) as server:
        source = source_for(server.url, "NEW")
        assert await prices_and_losses(source, 1) == [(10, 0)]
    assert not source.health.refused_symbols
    assert "refused NEW" in caplog.text
    assert "the gateway finds us behind" in caplog.text


@pytest.mark.slow
async def test_a_quiet_weekend_is_no_gap():
    sunday_ns = START_NS + 2 * 86_400 * 10**9
    tape = [trade(1, START_NS, 10), notice("HEARTBEAT", sunday_ns), trade(1, sunday_ns + 1, 11)]
    scripts = SessionScript(0, 2, hangs_up=True), SessionScript(3)
    async with gateway(tape, *scripts, kept_from_ns=START_NS + 1) as server:
        source = source_for(server.url, "ESZ6")
        assert await prices_and_losses(source, 2) == [(10, 0), (11, 0)]
    assert (source.health.reconnects, source.health.gaps) == (1, 0)


@pytest.mark.slow
async def test_a_gateway_that_hangs_up_before_its_greeting_is_soon_tried_again(caplog):
    async with gateway(TAPE[:1], SessionScript(greets=False), SessionScript()) as server:
        assert await prices_and_losses(source_for(server.url, "ESZ6", login=0.5), 1) == [(5000, 0)]
    assert "silent for 0.5 s" in caplog.text


def test_the_suffixes_of_shares_are_no_spreads():
    assert len(open_feed("databento:XNAS.ITCH:AAC=,BAC-B,BRK.A,AAC+", url="127.0.0.1:1").symbols) == 4


@pytest.mark.slow
async def test_a_connection_limit_and_later_refusals_are_waited_out():
    full, denied = (
        SessionScript(refusal="User has reached their open connection limit"),
        SessionScript(refusal="No"),
    )
    async with (
        gateway(TAPE, full, SessionScript(0, 5, hangs_up=True), denied, SessionScript(5)) as server,
        watch(source_for(server.url)) as ticks,
    ):
        await until(lambda: total(ticks) >= len(TAPE))
    assert ticks == ticks_of(TAPE)


@pytest.mark.slow
async def test_a_gateway_that_is_down_is_waited_for(caplog):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        async with watch(source_for(f"tcp://127.0.0.1:{deaf.getsockname()[1]}")):
            await until(lambda: "trying again" in caplog.text)


@given(st.lists(st.tuples(st.sampled_from("AB"), st.sampled_from([0, 0, 1, 10**12]), st.booleans())))
def test_breaks_anywhere_lose_and_double_nothing(steps):
    recovery, tape, taken, now = Recovery(), [], [], START_NS
    recovery.begin_session("AB")
    recovery.hear(now)
    for symbol, pause_ns, breaks in steps:
        tape.append((symbol, now := now + pause_ns, len(tape)))
        sent = tape[-1:]
        if breaks:
            starts = {s: start for start, symbols in recovery.begin_session("AB").items() for s in symbols}
            sent = [tick for tick in tape if tick[1] >= starts[tick[0]]]
        taken += [tick for tick in sent if recovery.is_new(*tick[:2])]
    assert taken == tape


def test_a_quiet_symbol_does_not_replay_the_busy_ones():
    recovery = Recovery()
    recovery.resume({"A": Position(START_NS, 1), "B": Position(START_NS - 5, 1), "C": Position(7, 1)})
    assert recovery.begin_session("ABCD") == {START_NS - 5: ["A", "B"], 7: ["C"], None: ["D"]}


@pytest.mark.parametrize(
    ("spec", "url", "remedy"),
    [
        ("databento:ESZ6", "127.0.0.1:1", "a dataset and symbols"),
        ("databento:GLBX.MDP3:ES.FUT", "127.0.0.1:1", "not one instrument"),
        ("databento:GLBX.MDP3:A|start=0", "127.0.0.1:1", "not one instrument"),
        ("databento:GLBX.MDP3:CLF7-CLG7", "127.0.0.1:1", "is a spread"),
        ("databento:GLBX.MDP3:CL:BF F7-G7-H7", "127.0.0.1:1", "is a spread"),
        ("databento:GLBX.MDP3:ESZ6", "ws://127.0.0.1", "like tcp://HOST:13000"),
        ("databento:GLBX.MDP3:ESZ6", "127.0.0.1:1", r"streamvol\[databento\]"),
    ],
)
def test_a_wrong_feed_names_the_remedy(monkeypatch, spec, url, remedy):
    monkeypatch.setattr(source_module, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=remedy):
        open_feed(spec, url=url)
