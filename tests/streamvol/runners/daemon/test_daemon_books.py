"""Books in a daemon: from settings and messages, through a crash, over HTTP, and in a replay."""

import asyncio
import json
from contextlib import closing
from itertools import pairwise

import aiohttp
import msgspec
import numpy as np
import pytest

import streamvol as sv
from streamvol.protocol.encoding import encode_event
from streamvol.runners.daemon.service import Daemon
from streamvol.runners.daemon.storage import durable_books, minute_history
from streamvol.runners.daemon.storage.durable_books import Message
from streamvol.runners.daemon.storage.minute_history import BookMinute
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.errors import InputError
from streamvol_connectors.mqtt import Publisher
from streamvol_connectors.wire import encode_mixed
from tests.support.cli import streamvol_here
from tests.support.daemon import Client, Running, until
from tests.support.daemon_books import BOOK, LIMIT, MESSAGES, TICKS, book_daemon, play, soon
from tests.support.mosquitto import Mosquitto
from tests.support.state_fixture import crash, feed, open_state, run_sql

SETTINGS = {"books": {"desk": {"positions": BOOK}}, "alerts": [LIMIT], "reorder_ms": 0, "pairs": ["A,B"]}
TRIPLED = {symbol: 3 * amount for symbol, amount in BOOK.items()}


def run(durable, first=0, end=None):
    """The book is tripled for a while, which is over the limit."""
    for number in range(len(MESSAGES))[first:end]:
        if number in (110, 130):
            durable.take_positions(Message("desk", TRIPLED if number == 110 else None), 0)
        feed(durable, MESSAGES[number])


def told(durable):
    with durable.store.database.reader() as connection:
        minutes = minute_history.newest(connection, "book", "desk", BookMinute, 2**62, 999)
    events = [event for _, event in durable.store.undelivered()]
    return minutes, events, durable.books.keeper.latest


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    with closing(open_state(tmp_path_factory.mktemp("state"), **SETTINGS)) as durable:
        run(durable)
        return told(durable)


def test_the_risk_is_the_librarys(unbroken):
    market = sv.Market()
    market.update_many(TICKS)
    risk, expected = unbroken[2]["desk"][0], market.risk(BOOK, 300)
    assert (risk.horizon_s, risk.unpriced) == (300, {})
    assert risk.loss_99 == pytest.approx(expected.loss_99, rel=0.1)  # as of the minute before


def test_the_minutes_profits_add_up_to_what_the_prices_did(unbroken):
    minutes = unbroken[0][2:25]

    def price(symbol, minute):
        return TICKS.filter(TICKS["time"].to_physical() <= minute.time_ns, symbol=symbol)["price"][-1]

    made = sum(held * (price(s, minutes[-1]) / price(s, minutes[0]) - 1) for s, held in BOOK.items())
    profits = [minute.profit for minute in minutes[1:]]
    assert sum(profits) == pytest.approx(made, abs=0.5 * np.std(profits))


def test_a_limit_is_raised_by_a_larger_book_and_clears_after_it(unbroken):
    raised, cleared, *_ = (event for event in unbroken[1] if isinstance(event, sv.Alert))
    assert (raised.symbol, raised.state, cleared.state, cleared.seq) == ("book:desk", "raised", "cleared", 1)
    assert raised.value > LIMIT["above"] > cleared.value
    assert cleared.time_ns - raised.time_ns >= 300e9


def test_a_common_jump_is_posted_with_its_members(unbroken):
    (jump,) = (event for event in unbroken[1] if isinstance(event, sv.CommonJump))
    assert jump.sizes == pytest.approx(dict.fromkeys(BOOK, 0.01), abs=0.002)


@pytest.mark.parametrize("journal_bytes", [1 << 20, 0])
def test_crashes_change_no_event(tmp_path, unbroken, journal_bytes, monkeypatch):
    monkeypatch.setattr(durable_books, "LEAST_JOURNAL_BYTES", journal_bytes)
    folder, ends = tmp_path / "0", [0, 7, 61, 112, 131, 190, 202]
    for first, end in pairwise(ends):
        run(durable := open_state(folder, **SETTINGS), first, end - 3)
        durable.checkpoints.save(["B"])  # so that the symbols' checkpoints are of different ages
        run(durable, end - 3, end)
        folder = crash(durable, tmp_path / str(end))
    with closing(open_state(folder, **SETTINGS)) as durable:
        run(durable, ends[-1])
        assert msgspec.json.encode(told(durable)) == msgspec.json.encode(unbroken)


def test_one_large_commit_gives_the_risk_of_many_small_ones(tmp_path):
    risks = []
    for name, groups in {"one": [MESSAGES[:100]], "many": [[each] for each in MESSAGES[:100]]}.items():
        with closing(open_state(tmp_path / name, **SETTINGS)) as durable:
            for group in groups:
                durable.commit(group, 10**18)
            assert not durable.books.keeper.books.cross_section.drops
            risks.append([minute.risks for minute in told(durable)[0]])
    assert msgspec.json.encode(risks[0]) == msgspec.json.encode(risks[1])


def test_a_book_that_goes_takes_its_alert_and_its_state_along(tmp_path):
    with closing(open_state(tmp_path, **SETTINGS)) as durable:
        run(durable, 0, 120)
        durable.take_positions(Message("desk", None), 0)
        assert durable.books.keeper.raised
    with closing(open_state(tmp_path)) as durable:
        assert (durable.books.keeper, durable.engine.settings.forecast_horizons) == (None, ())
        assert durable.store.undelivered()[-1][1].state == "cleared"
    assert not run_sql(tmp_path, "SELECT * FROM checkpoints WHERE kind IN ('books', 'span')")


def test_a_replay_gives_the_daemons_events(tmp_path):
    with closing(open_state(tmp_path / "state", **SETTINGS)) as durable:
        feed(durable, *MESSAGES)
        minutes, events, latest = told(durable)
    TICKS.write_parquet(ticks := tmp_path / "ticks.parquet")
    positions = "\n".join(f"{symbol} = {amount}" for symbol, amount in BOOK.items())
    (config := tmp_path / "desk.toml").write_text(f"[books.desk.positions]\n{positions}")
    books, others = tmp_path / "books.jsonl", tmp_path / "others.jsonl"
    streamvol_here(
        "replay", ticks, "--speed", "max", "--config", config, "--book-output", books, "-o", others
    )
    lines = books.read_bytes().splitlines()
    assert lines[-2:] == list(map(encode_event, latest["desk"]))
    assert [encode_event(e) for e in events if isinstance(e, sv.CommonJump)] == [
        line for line in lines if b"common_jump" in line
    ]
    assert len(lines) == 2 * len(minutes) + 1
    assert b'"forecast"' not in others.read_bytes()


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"books": {"desk": {"positions": {"BRK": {"B": 1}}}}}, "in quotes"),
        ({"books": {"desk": {"IBM": 1}}}, r"under \[books.desk.positions\]"),
        ({"books": {"desk": {"positions": {"IBM": "2m"}}}}, "an amount of money"),
        ({"alerts": [LIMIT | {"horizon_seconds": 77}]}, "must be in forecast_horizons"),
        ({"alerts": [LIMIT | {"symbols": ["desk"]}]}, "name them in `books`"),
        ({"positions_prefix": "ticks/held"}, "overlap"),
    ],
)
def test_mistakes_in_the_settings_are_named(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        load_settings(**settings)


async def get(daemon, path, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    async with aiohttp.ClientSession() as http, http.get(daemon.http_url + path, headers=headers) as reply:
        return reply.status, await (reply.text() if path == "metrics" else reply.json())


async def test_a_book_from_its_topic_is_published_and_outlasts_a_bad_message(caplog):
    async with book_daemon(http_token="secret", alerts=[LIMIT], pairs=["A,B"]) as daemon:
        url, heard = f"mqtt://127.0.0.1:{daemon.broker.port}", []

        async def listen(events):
            async for event in events:
                heard.append(event)

        async with (
            sv.subscribe(url, ["none"], risk=True, common_jumps=True) as events,
            Publisher(daemon.broker) as publisher,
        ):
            listening = asyncio.create_task(listen(events))
            await publisher.send("positions/a%2Fb", json.dumps({"positions": TRIPLED | {"NEW": 1}}).encode())
            await publisher.send("positions/a%2Fb", b'{"positions": {"HIDDEN": "1e6"}}')
            await publisher.flush()
            await play(daemon)
            await soon(lambda: {type(event) for event in heard} == {sv.Risk, sv.Alert, sv.CommonJump})
            latest = daemon.view.books().keeper.latest["a/b"]
            await soon(lambda: latest[-1] in heard)
            async with sv.subscribe(url, ["none"], risk=True) as late:
                assert await anext(late) == latest[0]

            assert (await get(daemon, "api/books/a%2Fb"))[0] == 401
            _, book = await get(daemon, "api/books/a%2Fb", "secret")
            assert (book["positions"]["A"], book["state"]) == (TRIPLED["A"], "live")
            assert book["risks"][0]["unpriced"] == {"NEW": "unknown"}
            assert "position 1 is no amount" in book["notice"]
            assert "last good positions stay" in caplog.text
            assert "HIDDEN" not in caplog.text
            _, metrics = await get(daemon, "metrics", "secret")
            assert f'streamvol_book_loss_99{{book="a/b",horizon_s="300"}} {latest[0].loss_99}' in metrics
            assert 'streamvol_drops_total{reason="bad_positions"} 1.0' in metrics
            _, history = await get(daemon, "api/books/a%2Fb/history?limit=2", "secret")
            assert [len(history), history[-1]["risks"][0]["sd"]] == [2, latest[0].sd]
            _, pair = await get(daemon, "api/pairs/A/B/history", "secret")
            assert len(pair) > 20
            assert pair[-1]["correlation"] == pytest.approx(0.81, abs=0.15)
            assert len((await get(daemon, "api/common_jumps", "secret"))[1]) == 1
            assert [a["symbol"] for a in (await get(daemon, "api/alerts/raised", "secret"))[1]] == [
                "book:a/b"
            ]

            await publisher.send("positions/a%2Fb", b"")
            await soon(lambda: getattr(heard[-1], "state", "") == "cleared")
            assert await get(daemon, "api/books", "secret") == (200, [])
            listening.cancel()


async def test_without_a_token_no_route_names_a_holding():
    async with book_daemon(books={"desk": {"positions": BOOK | {"HIDDEN": 1234.5}}}) as daemon:
        await play(daemon)
        for path in ("api/books/desk", "page/books/desk/correlations", "api/common_jumps"):
            assert (await get(daemon, path))[0] == 403
        for path in ("api/books", "api/books/desk/history", "metrics"):
            status, body = await get(daemon, path)
            assert (status, "loss_99" in str(body), "HIDDEN" in str(body)) == (200, True, False)


async def test_a_daemon_of_some_symbols_takes_only_the_books_that_it_names():
    settings = load_settings(listen="127.0.0.1:0", durability="off", symbols=["A"], books={"mine": {}})
    async with Daemon(settings) as daemon, Publisher(daemon.broker) as publisher:
        for book in ("theirs", "mine"):
            await publisher.send(f"positions/{book}", b'{"positions": {"A": 1}}')
        await soon(lambda: daemon.view.books().keeper.books.positions)
        assert daemon.view.books().keeper.books.positions == {"mine": {"A": 1}}


@pytest.mark.slow
def test_a_killed_daemon_publishes_the_events_of_one_that_was_not(tmp_path, unbroken):
    positions = "\n".join(f"{symbol} = {amount}" for symbol, amount in BOOK.items())
    limit = "\n".join(f"{key} = {json.dumps(value)}" for key, value in LIMIT.items())
    config = tmp_path / "desk.toml"
    config.write_text(f"reorder_ms = 0\n[books.desk.positions]\n{positions}\n[[alerts]]\n{limit}")
    messages = [("ticks", encode_mixed(batch)) for batch in MESSAGES]
    messages.insert(130, ("positions/desk", b""))
    messages.insert(110, ("positions/desk", json.dumps({"positions": TRIPLED})))
    expected = [json.loads(encode_event(e)) for e in unbroken[1] if not isinstance(e, sv.Jump)]
    last = [json.loads(encode_event(risk)) for risk in unbroken[2]["desk"]]
    with Mosquitto(tmp_path) as mosquitto, Client(mosquitto.port, listen="streamvol/risk/#") as client:
        flags = "--config", config, "--broker", mosquitto.broker, "--state-dir", tmp_path / "state"
        with Running(tmp_path, *flags):
            client.publish(*messages[:120])
            until(lambda: client.heard["streamvol/risk/desk/alerts"])
        client.publish(*messages[120:200])
        with Running(tmp_path, *flags):
            client.publish(*messages[200:])
            until(lambda: client.heard["streamvol/risk/desk"][-1] == last, seconds=30)
            until(lambda: client.heard["streamvol/risk/market/jumps"])
    heard = client.heard["streamvol/risk/desk/alerts"] + client.heard["streamvol/risk/market/jumps"]
    assert set(map(json.dumps, heard)) == set(map(json.dumps, expected))
