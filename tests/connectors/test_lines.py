import asyncio
import os
import pty
import socket
import sys
from collections import Counter
from contextlib import aclosing, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamvol_connectors.errors import InputError
from streamvol_connectors.feeds import open_feed
from streamvol_connectors.limits import MAX_LINE_BYTES
from streamvol_connectors.lines import tcp
from streamvol_connectors.lines.decoder import LineDecoder
from streamvol_connectors.tick_queue import MAX_WAITING_TICKS
from tests.support.cli import free_port
from tests.support.feeds import total, until, watch

TIME_NS = 1_700_000_000_500_000_000
LINE = b"A,1700000000.5,101.25\n"
JSON_LINE = b'{"symbol":"A","time":1700000000.5,"price":101.25}'
TICK = ("A", (TIME_NS, 101.25, None))


def decode(*pieces, symbol=None, trust_last_line=True):
    drops = Counter()
    decoder = LineDecoder(drops, "test", symbol)
    ticks = [tick for piece in pieces for tick in decoder.feed(piece)]
    return [*ticks, *decoder.finish(trust_last_line)], drops


@pytest.mark.parametrize(
    "text",
    [
        LINE,
        b"\xef\xbb\xbfA, 1700000000500 , 101.25\r\n",
        b"\n# a comment\n  A   2023-11-14T22:13:20.5Z 101.25",
        b"A\t2023-11-14 22:13:20.5Z\t101.25\r",
        b'"A","1700000000.5","101.25",\n',
        b"Timestamp,size,Price,Symbol\n1700000000.5,3,101.25,A\n",
        b"symbol time bid ask\nA 1700000000.5 101 101.5\n",
        b'{"symbol": "A", "time": 1700000000.5, "price": 101.25}\n',
        b'[{"symbol": "A", "time": 1700000000.5, "bid": 101, "ask": 101.5}]\n',
    ],
)
def test_each_form_of_a_line(text):
    assert decode(text) == ([TICK], {})


def test_a_feed_of_one_symbol_and_numbered_ticks():
    text = b'1700000000.5,101.25\n{"time":1700000000.5,"price":101.25}\n1700000000.5 0 7\n'
    assert decode(text, symbol="A") == ([TICK, TICK, ("A", (TIME_NS, 0, 7))], {})


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (b"hello", "malformed"),
        (b"A,1700000000,1,2,3", "malformed"),
        (b"\xff,1700000000,1", "malformed"),
        (b"{", "malformed"),
        (b"A,1700000000,dear", "bad_tick"),
        (b"A,noon,1", "bad_time"),
        (b"A,1700000000,", "no_price"),
        (b",1700000000,1", "bad_symbol"),
        (b"\x1b[2J,1700000000,1", "bad_symbol"),
        (b'{"symbol":7,"time":1700000000,"price":1}', "bad_symbol"),
        pytest.param(b"x" * 5 * MAX_LINE_BYTES + LINE, "long_line", id="long"),
    ],
)
def test_a_bad_line_is_counted_and_the_next_is_read(line, reason):
    text = LINE + line + b"\n" + LINE
    pieces = [text[start : start + 1000] for start in range(0, len(text), 1000)]
    assert decode(*pieces) == ([TICK, TICK], {reason: 1})


def test_half_a_line_is_not_taken_for_a_price():
    assert decode(LINE, LINE[:-5], trust_last_line=False) == ([TICK], {"cut_off": 1})
    assert decode(JSON_LINE, trust_last_line=False) == ([TICK], {})


@given(st.lists(st.binary() | st.sampled_from([LINE, b"\n", b"\r", b'"', b",", b"[", b"1", b" "])))
def test_arbitrary_bytes_give_the_same_however_they_are_cut(pieces):
    ticks, drops = decode(*pieces, b"\n", JSON_LINE)
    assert repr((ticks, drops)) == repr(decode(b"".join(pieces) + b"\n" + JSON_LINE))
    assert ticks[-1] == TICK


async def drain(source):
    return [batch async for batch in source.batches()]


async def test_stdin_as_a_file_comes_in_bounded_batches(tmp_path, monkeypatch):
    path = tmp_path / "ticks"
    path.write_text("\n".join(f"1700000000,{price}" for price in range(40_000)))
    with path.open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        batches = await drain(open_feed("stdin:A"))
    assert [price for batch in batches for price in batch.price] == list(range(40_000))
    assert max(map(len, batches)) < MAX_WAITING_TICKS + MAX_LINE_BYTES / 12


async def test_stdin_keeps_numbered_ticks_apart_from_others(tmp_path, monkeypatch):
    path = tmp_path / "ticks"
    path.write_text("A,1,1,0\nA,2,1,1\nA,3,1\n")
    with path.open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        numbered, plain = await drain(open_feed("stdin"))
    assert (numbered.seq.tolist(), plain.seq) == ([0, 1], None)


@pytest.mark.parametrize("connect", [os.pipe, lambda: pty.openpty()[::-1]], ids=["pipe", "terminal"])
async def test_stdin_delivers_at_once_and_stops_while_still_open(connect, monkeypatch):
    reading, writing = connect()
    with os.fdopen(reading) as stdin, os.fdopen(writing, "wb", buffering=0) as sender:
        monkeypatch.setattr(sys, "stdin", stdin)
        async with watch(open_feed("stdin")) as ticks:
            sender.write(LINE)
            await until(lambda: ticks["A"] == [(TIME_NS, 101.25)])
        assert os.get_blocking(reading)
        sender.write(b"not for us\n")
        assert stdin.readline() == "not for us\n"


async def test_stdin_that_is_empty_or_closed(monkeypatch):
    with os.fdopen(os.open(os.devnull, os.O_RDONLY)) as null:
        monkeypatch.setattr(sys, "stdin", null)
        assert await drain(open_feed("stdin")) == []
    monkeypatch.setattr(sys, "stdin", None)
    with pytest.raises(InputError, match="standard input"):
        await drain(open_feed("stdin"))


async def send(source, port, data):
    await until(lambda: source.health.connected)
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(data)
    return reader, writer


async def closed_by_peer(reader, writer):
    with suppress(ConnectionResetError):
        assert await reader.read() == b""
    writer.close()
    return True


@pytest.mark.slow
async def test_tcp_senders_do_not_disturb_each_other():
    source = open_feed(f"tcp:{(port := free_port())}")
    assert source.name == f"tcp:127.0.0.1:{port}"
    async with watch(source) as ticks:
        slow = await send(source, port, LINE[:-4])
        _, dying = await send(source, port, b"time,price,symbol\n1700000000.5,7,B\n1700000001,8,B")
        dying.close()
        await until(lambda: source.health.drops == {"cut_off": 1})
        slow[1].write(LINE[-4:])
        await until(lambda: total(ticks) == 2)
    assert ticks == {"A": [(TIME_NS, 101.25)], "B": [(TIME_NS, 7)]}
    assert await closed_by_peer(*slow)
    with pytest.raises(ConnectionRefusedError):
        await asyncio.open_connection("127.0.0.1", port)


@pytest.mark.slow
async def test_tcp_bounds_its_connections(monkeypatch):
    monkeypatch.setattr(tcp, "MAX_LINE_CONNECTIONS", 1)
    source = open_feed(f"tcp:127.0.0.1:{(port := free_port())}")
    async with watch(source) as ticks:
        reader, writer = await send(source, port, LINE)
        await until(lambda: total(ticks) == 1)
        assert await closed_by_peer(*await send(source, port, LINE))
        writer.write_eof()
        assert await closed_by_peer(reader, writer)
        _, writer = await send(source, port, LINE)
        await until(lambda: total(ticks) == 2)
        writer.close()
    assert source.health.drops == {"too_many_connections": 1}


@pytest.mark.slow
async def test_tcp_takes_no_ticks_from_a_web_page():
    source = open_feed(f"tcp:{(port := free_port())}")
    async with watch(source) as ticks:
        assert await closed_by_peer(*await send(source, port, b"POST / HTTP/1.1\r\nHost: x\r\n\r\n" + LINE))
    assert (ticks, source.health.drops) == ({}, {"malformed": 1})


@pytest.mark.slow
async def test_tcp_holds_a_sender_back_while_nobody_consumes():
    source = open_feed(f"tcp:{(port := free_port())}")
    async with aclosing(source.batches()) as batches:
        first = asyncio.ensure_future(anext(batches))
        _, writer = await send(source, port, LINE * 1_000_000)
        await first
        for _ in range(200):
            await asyncio.sleep(0)
        assert len(await anext(batches)) < MAX_WAITING_TICKS + MAX_LINE_BYTES / len(LINE) + 1
        assert writer.transport.get_write_buffer_size() > 0
        writer.transport.abort()


@pytest.mark.slow
async def test_a_port_in_use_is_an_error():
    with (
        socket.create_server(("127.0.0.1", 0)) as occupant,
        pytest.raises(InputError, match="port is in use"),
    ):
        await drain(open_feed(f"tcp:{occupant.getsockname()[1]}"))
