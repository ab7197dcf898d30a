import asyncio
import json
import socket
from contextlib import AsyncExitStack, asynccontextmanager

import aiohttp
import pytest
from yarl import URL

import streamvol as sv
from streamvol.protocol.encoding import encode_event
from streamvol.runners.daemon.web import relay, stream
from streamvol.runners.daemon.web.routes import serve_http
from streamvol.runners.shared.http import replies
from tests.support.dashboard import START_NS, a_jump, an_estimate, read_events, walk
from tests.support.events import alert, event_fields, forecast
from tests.support.feeds import until

pytestmark = pytest.mark.slow


async def read_through(events, name, **fields):
    """Every event up to the first of this name with these fields."""
    seen = []
    async with asyncio.timeout(60):
        async for event in events:
            seen.append(event)
            if event[0] == name and fields.items() <= event[1].items():
                return seen
    raise AssertionError(f"the stream ended without {name} {fields}")


def named(seen, name):
    return [data for event_name, data in seen if event_name == name]


@asynccontextmanager
async def stuck_client(view, url):
    """Opens the stream, and reads nothing."""
    sock = socket.socket()
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    sock.setblocking(False)
    await asyncio.get_running_loop().sock_connect(sock, ("127.0.0.1", URL(url).port))
    reader, writer = await asyncio.open_connection(sock=sock)
    writer.write(b"GET /api/events HTTP/1.0\r\n\r\n")
    await until(lambda: view.listeners)
    try:
        yield reader
    finally:
        writer.close()


async def jump_until_nobody_listens(view):
    async with asyncio.timeout(120):
        while view.listeners:
            sent = len(view.history[sv.Jump]["A"])
            for seq in range(sent, sent + 500):
                view.emit(a_jump("A", seq))
            await asyncio.sleep(0.005)


async def test_every_jump_arrives_and_only_the_newest_estimate(view, client):
    async with client.get("api/events") as response:
        assert response.content_type == "text/event-stream"
        for seq in range(300):
            view.emit(a_jump("A", seq))
            view.emit(an_estimate("A", seq))
        seen = await read_through(read_events(response), "estimate")
    assert named(seen, "jump") == [json.loads(encode_event(a_jump("A", seq))) for seq in range(300)]
    assert named(seen, "estimate") == [json.loads(encode_event(an_estimate("A", 299)))]


async def test_each_newcomer_gets_the_newest_values_but_no_old_jump(view, client):
    for event in (an_estimate("A", 7), a_jump("A"), sv.Covolatility("A", "B", 0, START_NS, 1e-9, 0.5, 0.4)):
        view.emit(event)
    async with AsyncExitStack() as stack:
        for _ in range(2):
            response = await stack.enter_async_context(client.get("api/events"))
            seen = await read_through(read_events(response), "heartbeat")
            assert sorted(name for name, _ in seen) == ["covolatility", "estimate", "heartbeat", "state"]


async def test_symbols_can_be_chosen(view, client):
    async with client.get("api/events", params=[("symbol", "BTC/USD"), ("symbol", "C")]) as response:
        for symbol in ("A", "BTC/USD", "C"):
            view.emit(a_jump(symbol))
            view.emit(an_estimate(symbol))
        seen = await read_through(read_events(response), "estimate", symbol="C")
    assert {data["symbol"] for name, data in seen if name != "heartbeat"} == {"BTC/USD", "C"}


async def test_a_state_is_sent_when_it_changes(view, client, monkeypatch):
    monkeypatch.setattr(relay, "STATUS_SECONDS", 0)
    view.feed("A", *walk(20))
    async with client.get("api/events") as response:
        events = read_events(response)
        await read_through(events, "state", state="warming_up")
        await read_through(events, "heartbeat")
        assert not named(await read_through(events, "heartbeat"), "state")
        view.stale.add("A")
        view.reasons = ["the broker is away"]
        await read_through(events, "state", state="stale")
        await read_through(events, "heartbeat", unready=view.reasons)


async def test_a_client_too_far_behind_is_cut_off_without_a_hole_in_its_jumps(view, url, monkeypatch):
    monkeypatch.setattr(replies, "WRITE_SECONDS", 1000)
    async with stuck_client(view, url) as reader:
        await jump_until_nobody_listens(view)
        frames = (await reader.read()).split(b"\n\n")[:-1]
    seqs = [json.loads(frame.split(b"data: ")[1])["seq"] for frame in frames if b"event: jump" in frame]
    assert seqs == list(range(len(seqs)))
    assert 0 < len(seqs) < len(view.history[sv.Jump]["A"])


async def test_a_client_that_stops_reading_is_cut_off_in_time(view, url, monkeypatch):
    monkeypatch.setattr(replies, "WRITE_SECONDS", 0.1)
    monkeypatch.setattr(relay, "MAX_WAITING_JUMPS", 10**9)
    async with stuck_client(view, url):
        await jump_until_nobody_listens(view)
        assert not view.listeners


async def test_streams_are_bounded_and_cost_nothing_once_closed(view, client):
    async with AsyncExitStack() as stack:
        for _ in range(stream.MAX_CLIENTS):
            assert (await stack.enter_async_context(client.get("api/events"))).status == 200
        async with client.get("api/events") as refused:
            assert refused.status == 503
        assert len(view.listeners) == 1
    await until(lambda: not view.listeners)


async def test_a_failure_ends_the_stream_and_the_next_one_works(view, client, monkeypatch, caplog):
    with monkeypatch.context() as broken:
        broken.setattr(view, "unready", lambda: 1 / 0)
        with pytest.raises(aiohttp.ClientError):
            await (await client.get("api/events")).read()
    assert "ZeroDivisionError" in caplog.text
    async with client.get("api/events") as response:
        await read_through(read_events(response), "heartbeat")


async def test_stopping_the_server_ends_open_streams(view):
    async with aiohttp.ClientSession() as session:
        async with serve_http(view, "127.0.0.1", 0) as url:
            response = await session.get(f"{url}api/events")
        with pytest.raises(aiohttp.ClientError):
            await response.read()
    assert not view.listeners


async def test_new_kinds_of_event_go_only_to_those_who_ask(view, client, monkeypatch):
    monkeypatch.setattr(relay, "STATUS_SECONDS", 0)
    for event in (an_estimate("A"), an_estimate("DEAD"), forecast("A")):
        view.emit(event)
    async with client.get("api/events") as released:
        old_events = read_events(released)
        await read_through(old_events, "heartbeat")
        async with client.get("api/events?include=alert,forecasts&include=retired") as response:
            events = read_events(response)
            seen = await read_through(events, "heartbeat")
            alerts = [alert("A"), alert("A", 1, state="cleared")]
            for event in (*alerts, forecast("A", move_95=0.5)):
                view.emit(event)
            view.retire("DEAD")
            seen += await read_through(events, "retired", symbol="DEAD")
            view.emit(an_estimate("A", 1))
            seen += await read_through(events, "estimate", seq=1)
        assert named(seen, "alert") == [*map(event_fields, alerts)]
        assert [each["move_95"] for (each,) in named(seen, "forecasts")] == [forecast().move_95, 0.5]
        names = {name for name, _ in await read_through(old_events, "estimate", seq=1)}
        assert names <= {"estimate", "state", "heartbeat"}
        async with client.get("api/events") as late:
            seen = await read_through(read_events(late), "heartbeat")
        assert {data.get("symbol") for _, data in seen} == {"A", None}


async def test_an_opening_larger_than_one_write_is_whole(view, client, monkeypatch):
    monkeypatch.setattr(relay, "ITEMS_PER_WRITE", 3)
    for number in range(20):
        view.emit(an_estimate(f"S{number}"))
    async with client.get("api/events") as response:
        seen = await read_through(read_events(response), "heartbeat")
    assert len(named(seen, "estimate")) == len(named(seen, "state")) == 20
