"""Alpaca's login and its silent nights, against a loopback server written after its documentation."""

import asyncio
import json
import logging

import pytest

from streamvol_connectors.errors import FeedInterruptedError, InputError
from streamvol_connectors.exchanges.runner import ExchangeSource
from streamvol_connectors.exchanges.subscription import Subscription
from streamvol_connectors.exchanges.timing import Timing
from streamvol_connectors.feeds import VENUES, open_feed
from streamvol_connectors.keys import Keys
from streamvol_connectors.refusals import Refusals
from streamvol_connectors.source import SourceHealth
from tests.support.feeds import drop, exchange, total, until, watch

KEY, SECRET = "PKTESTKEYID", "the-test-secret"
WELCOME = '[{"T":"success","msg":"connected"}]', '[{"T":"success","msg":"authenticated"}]'


@pytest.fixture(autouse=True)
def _keys(monkeypatch, caplog):
    monkeypatch.setenv("APCA_API_KEY_ID", KEY)
    monkeypatch.setenv("APCA_API_SECRET_KEY", SECRET)
    caplog.set_level(logging.DEBUG)
    yield
    ours = [
        record.getMessage() for record in caplog.get_records("call") if record.name != "websockets.server"
    ]
    assert not [line for line in ours if KEY in line or SECRET in line]


def source_for(url, symbols=("AAPL",), **timing):
    keys = Keys("alpaca", VENUES["alpaca"].login.variables)
    timing = Timing(between_requests=0, first_retry=0.01, **timing)
    return ExchangeSource(VENUES["alpaca"], symbols, url, timing, keys)


def error(code, text):
    return json.dumps([{"T": "error", "code": code, "msg": text}])


def trade(number):
    async def once_subscribed(socket):
        assert json.loads(await socket.recv()) == {"action": "subscribe", "trades": ["AAPL"]}
        row = {"T": "t", "S": "AAPL", "i": number, "x": "V", "p": 126.55, "c": ["@"], "z": "C"}
        await socket.send(json.dumps([row | {"t": f"2024-02-22T15:51:44.20800000{number}Z"}]))

    return once_subscribed


@pytest.mark.slow
async def test_it_logs_in_with_the_key_file_and_then_subscribes(tmp_path):
    (key_file := tmp_path / "keys").write_text("id-in-file\r\nsecret-in-file\n")
    async with (
        exchange([*WELCOME, trade(1)]) as server,
        watch(open_feed("alpaca:aapl", url=server.url, key_file=key_file)) as ticks,
    ):
        await until(lambda: total(ticks))
    assert json.loads(server.requests[0][0]) == {
        "action": "auth",
        "key": "id-in-file",
        "secret": "secret-in-file",
    }
    assert ticks == {"alpaca:AAPL": [(1_708_617_104_208_000_001, 126.55)]}


@pytest.mark.slow
@pytest.mark.parametrize("code", [402, 409, 411])
async def test_a_refused_login_is_an_error_without_the_keys(code):
    async with exchange([error(code, f"failed for {SECRET}"), drop]) as server:
        with pytest.raises(InputError, match=rf"failed for \*\*\* \(code {code}.*check APCA_API_KEY_ID"):
            await anext(source_for(server.url).batches())


@pytest.mark.slow
async def test_the_connection_limit_and_later_refusals_are_waited_out(caplog):
    taken = [error(406, "connection limit exceeded")]
    slow = [*WELCOME, trade(1), f"not JSON {KEY}", error(407, "slow client")]
    async with exchange(taken, slow, [error(402, "auth failed")], [*WELCOME, trade(2)]) as server:
        source = source_for(server.url)
        async with watch(source) as ticks:
            await until(lambda: total(ticks) == 2)
    assert "an account gets one connection" in caplog.text
    assert (source.health.reconnects, source.health.gaps) == (1, 1)


def plan(refusal, allows):
    """Answers each request, slowly, as Alpaca does: with all that is subscribed, or with an error."""

    async def answer(socket):
        served = []
        async for text in socket:
            await asyncio.sleep(0.02)
            if is_allowed := allows(wanted := served + json.loads(text)["trades"]):
                served = wanted
            await socket.send(
                json.dumps([{"T": "subscription", "trades": served}]) if is_allowed else refusal
            )

    return answer


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "allows", "refused", "remedy"),
    [
        (405, lambda symbols: len(symbols) <= 3, "DE", "no more symbols than your plan allows"),
        (409, lambda symbols: not {"B", "E"} & {*symbols}, "BE", "check that your plan covers it"),
    ],
)
async def test_a_slow_refusal_is_laid_to_the_right_symbols(code, allows, refused, remedy, caplog):
    async with exchange([*WELCOME, plan(error(code, "no"), allows)]) as server:
        source = source_for(server.url, list("ABCDE"))
        async with watch(source):
            await until(lambda: len(source.health.refused_symbols) == 2)
    assert source.health.refused_symbols == {f"alpaca:{symbol}" for symbol in refused}
    assert (len(server.requests), source.health.gaps) == (1, 0)
    assert remedy in caplog.text


def test_a_quiet_share_that_was_confirmed_is_left_alone():
    now, health, symbols = 0, SourceHealth(), ["AAPL", "THIN"]
    refusals = Refusals("alpaca", {symbol: symbol for symbol in symbols}, "AAPL", health)
    subscription = Subscription(VENUES["alpaca"], symbols, health, refusals, Timing(), clock=lambda: now)
    subscription.open()
    assert len(subscription.next_requests()) == 1
    subscription.receive(b'[{"T":"subscription","trades":["AAPL"],"quotes":[]}]')
    now = 86_400
    subscription.renew()
    assert [json.loads(request)["trades"] for request in subscription.next_requests()] == [["THIN"]] * 2


def test_a_trade_reported_late_is_off_the_market():
    row = {"T": "t", "S": "A", "i": 1, "x": "D", "p": 1, "z": "C", "t": "2024-02-22T15:51:44Z"}
    trades = VENUES["alpaca-sip"].decode([row | {"c": ["@", "L"]}, row | {"c": ["@", "I"]}])
    assert [trade.off_market for trade in trades] == [True, False]


async def test_a_silent_night_lasts_as_long_as_pings_are_answered():
    class SilentSocket:
        pings = 0

        async def recv(self, decode):
            await asyncio.Future()

        async def ping(self):
            self.pings, pong = self.pings + 1, asyncio.Future()
            if self.pings <= 3:
                pong.set_result(0.0)
            return pong

    socket = SilentSocket()
    with pytest.raises(FeedInterruptedError, match="silent"):
        await source_for("ws://127.0.0.1", without_frames=0.001)._next_frame(socket)
    assert socket.pings == 4


def test_any_number_of_symbols_share_one_connection():
    source = open_feed("alpaca-sip:" + ",".join(f"S{n}" for n in range(3000)), url="ws://127.0.0.1")
    assert (len(source._subscriptions), source.exclusive) == (1, True)


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        (None, "No such file"),
        (KEY.encode(), "APCA_API_KEY_ID and then"),
        (b"\xff", "UTF-8"),
        (b"A=1\nB=2", "only the value"),
    ],
)
def test_a_wrong_key_file(tmp_path, content, remedy):
    if content:
        (tmp_path / "keys").write_bytes(content)
    with pytest.raises(InputError, match=remedy) as raised:
        open_feed("alpaca:AAPL", url="ws://127.0.0.1", key_file=tmp_path / "keys")
    assert KEY not in str(raised.value)


def test_keys_must_be_there_and_never_travel_in_clear(monkeypatch):
    with pytest.raises(InputError, match="wss://"):
        open_feed("alpaca:AAPL", url="ws://alpaca.invalid")
    with pytest.raises(InputError, match="takes no key_file"):
        open_feed("okx:BTC-USDT", url="ws://127.0.0.1", key_file="keys")
    monkeypatch.delenv("APCA_API_SECRET_KEY")
    with pytest.raises(InputError, match="set APCA_API_KEY_ID and APCA_API_SECRET_KEY"):
        open_feed("alpaca:AAPL", url="ws://127.0.0.1")
