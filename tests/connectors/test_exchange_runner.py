import asyncio
import json
import ssl
from contextlib import aclosing
from dataclasses import replace

import pytest
import trustme

from streamvol_connectors import tick_queue
from streamvol_connectors.errors import InputError
from streamvol_connectors.exchanges import runner
from streamvol_connectors.exchanges.runner import ExchangeSource
from streamvol_connectors.exchanges.timing import Timing
from streamvol_connectors.feeds import VENUES, open_feed
from streamvol_connectors.limits import MAX_MESSAGE_BYTES
from streamvol_connectors.source import Position
from tests.support.cli import free_port
from tests.support.feeds import binance_frame, drop, exchange, total, until, watch

QUICK = Timing(between_requests=0, between_connections=0, first_retry=0.01, longest_retry=0.05)


def source_for(url, name="binance", symbols=("BTCUSDT",), **timing):
    return ExchangeSource(VENUES[name], symbols, url, replace(QUICK, **timing))


def trades(*ids):
    return [binance_frame(trade_id, price=trade_id) for trade_id in ids]


def prices(ticks):
    return [price for _, price in ticks["binance:BTCUSDT"]]


@pytest.mark.slow
async def test_a_dropped_connection_is_replaced_and_subscribed_again():
    async with exchange([*trades(1, 2, 3), drop], [*trades(2, 3, 4), drop], trades(7)) as server:
        source = source_for(server.url)
        assert not source.health.connected
        async with watch(source) as ticks:
            await until(lambda: 7 in prices(ticks))
            assert source.health.connected
    assert prices(ticks) == [1, 2, 3, 4, 7]
    assert (source.health.reconnects, source.health.gaps, source.health.drops) == (2, 1, {"duplicate": 2})
    assert [json.loads(sent[0])["params"] for sent in server.requests] == [["btcusdt@trade"]] * 3
    assert not source.health.connected


@pytest.mark.slow
async def test_a_stalled_connection_is_replaced(caplog):
    async with (
        exchange([], *[trades(1)] * 100) as server,
        watch(source_for(server.url, without_frames=0.2)) as ticks,
    ):
        await until(lambda: prices(ticks) == [1])
    assert "silent for 0.2 s" in caplog.text


async def answer_pings(socket):
    async for _ in socket:
        await socket.send('{"result":[],"id":2}')


@pytest.mark.slow
async def test_a_connection_that_answers_pings_but_has_no_trades_is_replaced(caplog):
    async with (
        exchange([answer_pings], *[trades(1)] * 100) as server,
        watch(source_for(server.url, between_pings=0.01, without_trades=0.2)) as ticks,
    ):
        await until(lambda: prices(ticks) == [1])
    assert "no trade for 0.2 s" in caplog.text


@pytest.mark.slow
async def test_a_symbol_that_never_trades_is_named(caplog):
    async with (
        exchange([answer_pings]) as server,
        watch(source_for(server.url, symbols=["BTCUSTD"], between_pings=0.01, settled=0)),
    ):
        await until(lambda: "no trade yet in BTCUSTD" in caplog.text)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ping"), [("bybit", '{"op":"ping"}'), ("kraken", '{"method":"ping"}'), ("okx", "ping")]
)
async def test_each_venue_gets_its_own_ping(name, ping):
    async with exchange() as server, watch(source_for(server.url, name, between_pings=0.01)):
        await until(lambda: server.requests and len(server.requests[0]) > 2)
    assert server.requests[0][1:3] == [ping, ping]


@pytest.mark.slow
async def test_the_servers_ping_is_answered():
    async def ping(socket):
        await (await socket.ping(b"echo"))

    async with exchange([ping, *trades(1)]) as server, watch(source_for(server.url)) as ticks:
        await until(lambda: prices(ticks) == [1])


@pytest.mark.slow
async def test_many_symbols_are_split_over_requests_and_connections():
    symbols = [f"S{number}" for number in range(425)]
    async with exchange() as server, watch(source_for(server.url, "bybit", symbols, between_pings=999)):
        await until(lambda: sum(map(len, server.requests)) == 43)
    topics = [json.loads(request)["args"] for sent in server.requests for request in sent]
    assert sorted(map(len, server.requests)) == [3, 20, 20]
    assert max(map(len, topics)) == 10
    assert sorted(topic for group in topics for topic in group) == sorted(f"publicTrade.{s}" for s in symbols)


def okx_frame(symbol, trade_id):
    row = {"instId": symbol, "px": "100", "tradeId": str(trade_id), "ts": str(1_700_000_000_000 + trade_id)}
    return json.dumps({"arg": {"channel": "trades"}, "data": [row]})


EXPIRED = '{"event":"error","code":"60018","msg":"Wrong URL or channel:trades,instId:OLD doesn\'t exist."}'


@pytest.mark.slow
async def test_a_contract_that_has_expired_at_a_reconnect_is_left_out():
    async def serve_the_rest(socket):
        assert json.loads(await socket.recv())["args"] == [{"channel": "trades", "instId": "NEW"}]
        await socket.send(okx_frame("NEW", 1))

    async with exchange([okx_frame("OLD", 1), drop], [EXPIRED, serve_the_rest]) as server:
        source = source_for(server.url, "okx", ["OLD", "NEW"])
        async with watch(source) as ticks:
            await until(lambda: total(ticks) == 2)
    assert (source.health.refused_symbols, source.health.reconnects) == ({"okx:OLD"}, 1)


@pytest.mark.slow
async def test_a_stored_contract_that_has_expired_does_not_stop_a_restart():
    async with exchange([EXPIRED]) as server:
        source = source_for(server.url, "okx", ["OLD"])
        source.resume({"okx:OLD": Position(1, 1)})
        async with watch(source):
            await until(lambda: source.health.refused_symbols)


@pytest.mark.slow
async def test_a_dead_stream_is_renewed_on_the_same_connection():
    async with (
        exchange(trades(1)) as server,
        watch(source_for(server.url, between_renewals=0.02, between_pings=999)),
    ):
        await until(lambda: server.requests and len(server.requests[0]) >= 3)
    assert [json.loads(text)["method"] for text in server.requests[0][1:3]] == ["UNSUBSCRIBE", "SUBSCRIBE"]


@pytest.mark.slow
async def test_a_batch_starts_at_each_loss():
    lost_before = {}
    async with (
        exchange(trades(1, 2, 5, 6, 8)) as server,
        aclosing(source_for(server.url).batches()) as batches,
    ):
        while 8 not in lost_before:
            batch = await anext(batches)
            lost_before |= dict.fromkeys(batch.price.tolist(), 0) | {batch.price[0]: batch.lost}
    assert lost_before == {1: 0, 2: 0, 5: 2, 6: 0, 8: 1}


def replying(*statuses):
    """Answer the handshakes with these statuses in turn. None, like any after the last, succeeds."""
    remaining = iter(statuses)

    def process_request(socket, request):
        if status := next(remaining, None):
            response = socket.respond(status, "")
            response.headers["Retry-After"] = "1"
            return response
        return None

    return process_request


@pytest.mark.slow
async def test_a_barred_country_is_an_error():
    async with exchange(process_request=replying(451)) as server:
        with pytest.raises(InputError, match="HTTP 451"):
            await anext(source_for(server.url).batches())


@pytest.mark.slow
async def test_passing_http_errors_are_ridden_out():
    async with (
        exchange([drop], trades(1), process_request=replying(503, None, 403)) as server,
        watch(source_for(server.url)) as ticks,
    ):
        await until(lambda: prices(ticks) == [1])


@pytest.mark.slow
async def test_a_demand_to_slow_down_is_obeyed(caplog):
    async with exchange(process_request=replying(429)) as server, watch(source_for(server.url)):
        await until(lambda: "trying again in 1.0 s" in caplog.text)


@pytest.mark.slow
async def test_an_untrusted_certificate_is_an_error():
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(context)
    async with exchange(ssl=context) as server:
        with pytest.raises(InputError, match="not trusted"):
            await anext(source_for(server.url.replace("ws:", "wss:")).batches())


@pytest.mark.slow
async def test_a_venue_that_is_down_at_the_start_is_waited_for(caplog):
    port = free_port()
    async with watch(source_for(f"ws://user:secret@127.0.0.1:{port}/secret")) as ticks:
        await until(lambda: "no connection to 127.0.0.1" in caplog.text)
        async with exchange(trades(1), port=port):
            await until(lambda: prices(ticks) == [1])
    assert "secret" not in caplog.text


@pytest.mark.slow
async def test_bad_frames_are_counted_and_the_feed_goes_on():
    first = ["{", b"\xff", "[" * 1000, *trades(1), " " * (MAX_MESSAGE_BYTES + 1)]
    async with exchange(first, trades(2)) as server:
        source = source_for(server.url)
        async with watch(source) as ticks:
            await until(lambda: 2 in prices(ticks))
    assert source.health.drops == {"malformed": 2, "too_deep": 1, "too_large": 1}


@pytest.mark.slow
async def test_a_bug_in_a_decoder_is_not_hidden_by_reconnecting():
    async with exchange(trades(1)) as server:
        faulty = replace(VENUES["binance"], decode=lambda message: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            await anext(ExchangeSource(faulty, ["BTCUSDT"], server.url, QUICK).batches())


@pytest.mark.slow
async def test_a_slow_consumer_holds_the_reader_back_and_loses_nothing(monkeypatch):
    monkeypatch.setattr(tick_queue, "MAX_WAITING_TICKS", 10)
    received = []
    async with (
        exchange(trades(*range(1, 501))) as server,
        aclosing(source_for(server.url).batches()) as batches,
    ):
        while len(received) < 500:
            batch = await anext(batches)
            assert len(batch) <= 10
            received += batch.price.tolist()
            await asyncio.sleep(0)
    assert received == list(range(1, 501))


@pytest.mark.slow
async def test_loopback_bypasses_the_system_proxy(monkeypatch):
    monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "")
    async with exchange(trades(1)) as server, watch(source_for(server.url)) as ticks:
        await until(lambda: prices(ticks) == [1])


@pytest.mark.slow
async def test_a_wrong_proxy_setting_is_an_error_that_hides_its_password(monkeypatch):
    monkeypatch.setattr(runner, "is_loopback", lambda host: False)
    monkeypatch.setenv("ws_proxy", f"gopher://user:secret@127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "")
    async with exchange() as server:
        with pytest.raises(InputError, match="proxy setting") as raised:
            await anext(source_for(server.url).batches())
    assert "secret" not in str(raised.value)


@pytest.mark.slow
async def test_one_symbol_on_two_venues_is_two_instruments():
    async with exchange(trades(1), trades(1)) as server:
        spot, futures = (
            open_feed(f"{name}:btcusdt", url=server.url) for name in ("binance", "binance-futures")
        )
        async with watch(spot) as spot_ticks, watch(futures) as futures_ticks:
            await until(lambda: total(spot_ticks) and total(futures_ticks))
    assert [*spot_ticks, *futures_ticks] == ["binance:BTCUSDT", "binance-futures:BTCUSDT"]


@pytest.mark.parametrize(
    ("spec", "url", "remedy"),
    [
        ("nyse:IBM", None, "one of binance, "),
        ("", None, "unknown feed"),
        ("binance", "ws://127.0.0.1", "like binance:BTCUSDT"),
        ("binance:BTC/USDT", "ws://127.0.0.1", "like binance:BTCUSDT"),
        ("kraken:BTC-USD", "ws://127.0.0.1", "like kraken:BTC/USD"),
        ("okx:BTC USDT", "ws://127.0.0.1", "like okx:BTC-USDT"),
        ("okx:BTC-USDT", "http://127.0.0.1", "WebSocket URL"),
        ("okx:BTC-USDT", "ws://127.0.0.1:port", "WebSocket URL"),
        ("okx:BTC-USDT", "", "WebSocket URL"),
        ("stdin", "ws://127.0.0.1", "takes no URL"),
        ("stdin:a\nb", None, "printable"),
        ("tcp", None, "like tcp:7000"),
        ("tcp:70000", None, "like tcp:7000"),
    ],
)
def test_a_wrong_feed_names_the_remedy(spec, url, remedy):
    with pytest.raises(InputError, match=remedy):
        open_feed(spec, url=url)


def test_symbols_are_tidied_and_subscribed_once():
    source = open_feed("Kraken: btc/usd, ETH/USD,BTC/USD,", url="ws://127.0.0.1")
    assert source.symbols == ("kraken:BTC/USD", "kraken:ETH/USD")


def test_krakens_shares_keep_their_small_x():
    source = open_feed("kraken:AAPLx/USD,Vx/usd,trx/usd,Trx/Eur,AVAX/USD", url="ws://127.0.0.1")
    assert [name[7:] for name in source.symbols] == ["AAPLx/USD", "Vx/USD", "TRX/USD", "TRX/EUR", "AVAX/USD"]
