import asyncio
import signal
import time
from dataclasses import replace

import pytest

import streamvol as sv
from streamvol.protocol import liveness
from streamvol_connectors.source import TickBatch
from tests.support.daemon import Client, Running, library, market, part, until
from tests.support.in_process import Listed, daemon_on, embedded, soon
from tests.support.kafka import WORKER_TOPICS, Worker, mock_kafka
from tests.support.market import JUMP_TICK, SECOND, day_with_a_jump
from tests.support.mosquitto import ROOMY, Mosquitto
from tests.support.mqtt import Relay, publish

pytestmark = pytest.mark.slow


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path, *ROOMY, persistence=True) as running:
        yield running


def follow_a_jump(board, send, day):
    """Send `day` in stages, and hold what the board shows against the library."""

    def reading_once(state, ticks):
        newest = library(part(day, 0, ticks))[0][-1]
        until(lambda: (board[day.symbol].state, board[day.symbol].estimate) == (state, newest))
        return board[day.symbol]

    send(part(day, 0, 10))
    until(lambda: board[day.symbol] == sv.Reading(day.symbol, "warming_up", replay=True))
    send(part(day, 10, JUMP_TICK))
    calm = reading_once("live", JUMP_TICK)
    assert (calm.usable, calm.last_jump, [f.horizon_s for f in calm.forecasts]) == (True, None, [300, 1800])
    assert calm.age_s < 120  # though the stamps are years old
    send(part(day, JUMP_TICK, JUMP_TICK + 1))
    assert not reading_once("jump_suspected", JUMP_TICK + 1).usable
    send(part(day, JUMP_TICK + 1))
    after = reading_once("live", len(day))
    assert after.last_jump == library(day)[1][-1]
    assert after.forecasts[0].time_ns == day.time_ns[-1]
    return after


def test_a_plain_program_follows_a_daemon_through_a_jump_a_hang_and_a_kill(mosquitto, tmp_path, monkeypatch):
    day = day_with_a_jump("BTC/USD")
    with sv.watch(mosquitto.url, ["BTC/USD"]) as board, Client(mosquitto.port) as client:
        assert board["BTC/USD"] == sv.Reading("BTC/USD", "offline")
        with Running(tmp_path, "--broker", mosquitto.url) as daemon:
            last = follow_a_jump(board, client.publish, day)
            daemon.process.send_signal(signal.SIGSTOP)
            until(lambda: board["BTC/USD"].state == "offline")
            with sv.watch(mosquitto.url) as newcomer:
                assert (client.status()["state"], newcomer["BTC/USD"].state) == ("online", "offline")
            daemon.process.send_signal(signal.SIGCONT)
            until(lambda: board["BTC/USD"].usable)
            monkeypatch.setattr(liveness, "OFFLINE_SECONDS", 1e6)  # so that only the will can tell
        until(lambda: board["BTC/USD"].state == "offline")
    with sv.watch(mosquitto.url) as newcomer:
        assert list(newcomer) == ["BTC/USD"]
        assert replace(newcomer["BTC/USD"], age_s=0) == replace(last, state="offline", age_s=0)


async def test_an_async_program_has_the_numbers_on_entry_and_sees_the_feed_stop():
    day = day_with_a_jump()
    day.time_ns[:] += time.time_ns() - 20 * SECOND - day.time_ns[-1]
    estimates, (jump,) = library(day)
    async with embedded(Listed(day, asyncio.Event())) as daemon:
        async with sv.watch(daemon.broker.url, "A") as first:
            await soon(lambda: first["A"].usable)
        async with sv.watch(daemon.broker.url, "A") as board:
            now = board["A"]
            assert (now.state, now.estimate, now.last_jump) == ("live", estimates[-1], jump)
            assert not now.replay
            assert now.age_s == pytest.approx((time.time_ns() - now.estimate.time_ns) / 1e9, abs=1)
            await daemon.reload(daemon.settings.model_copy(update={"stale_seconds": 0.1}))
            await soon(lambda: board["A"].state == "stale")
        assert first["A"].state == board["A"].state == "offline"


async def test_a_lost_connection_is_offline_until_it_is_back_and_junk_changes_nothing(mosquitto):
    async with (
        daemon_on(mosquitto, Listed(day_with_a_jump(), asyncio.Event())),
        Relay(mosquitto.broker) as relay,
        sv.watch(relay.broker.url) as board,
    ):
        await soon(lambda: board["A"].usable)
        relay.admitting = False
        relay.cut()
        await soon(lambda: board["A"].state == "offline")
        relay.admitting = True
        await soon(lambda: board["A"].usable)
        for topic in ("states/A", "heartbeats/main", "status/main", "estimates/A", "forecasts/A"):
            await publish(mosquitto.broker, f"streamvol/{topic}", b"\xff", "[" * 100_000, "{}")
        await publish(mosquitto.broker, "streamvol/forecasts/A", b"")
        await soon(lambda: not board["A"].forecasts)
        assert (board["A"].state, board["never ticked"].state) == ("live", "warming_up")


def test_workers_are_followed_alike_and_a_newcomer_needs_no_tick(tmp_path):
    with mock_kafka() as kafka:
        kafka.touch(*WORKER_TOPICS)
        with (
            Worker(kafka, tmp_path) as worker,
            sv.watch(kafka.url, "A", kafka_options=kafka.options) as board,
        ):
            worker.says("ready:")
            last = follow_a_jump(board, lambda batch: kafka.write_ticks([batch]), day_with_a_jump())
            with sv.watch(kafka.url, "A", kafka_options=kafka.options) as newcomer:
                until(lambda: replace(newcomer["A"], age_s=0) == replace(last, age_s=0))
            worker.kill()
            until(lambda: board["A"].state == "offline")


async def test_mistakes_are_named(mosquitto):
    with pytest.raises(sv.InputError, match="not open"):
        sv.watch(mosquitto.url)["A"]
    with sv.watch(mosquitto.url, "A") as board, pytest.raises(KeyError, match="not among the symbols"):
        board["B"]
    with pytest.raises(sv.InputError, match="only once"), board:
        pass
    mosquitto.stop()
    with pytest.raises(sv.StreamvolError, match="cannot reach the broker"), sv.watch(mosquitto.url):
        pass
    with pytest.raises(sv.StreamvolError, match="cannot reach the broker"):
        await sv.watch(mosquitto.url).__aenter__()


async def test_a_suspicion_that_outlasts_a_restart_ends_with_the_next_tick():
    day, go = day_with_a_jump(), asyncio.Event()
    async with embedded(Listed(part(day, 0, JUMP_TICK + 1))) as daemon:
        await daemon.wait()
    back = TickBatch.single("A", day.time_ns[JUMP_TICK + 1], day.price[JUMP_TICK - 1])
    async with embedded(Listed(go, back, asyncio.Event())) as daemon, sv.watch(daemon.broker.url) as board:
        await soon(lambda: board["A"].state == "jump_suspected")
        go.set()
        await soon(lambda: board["A"].usable)
        assert board["A"].last_jump is None


async def test_a_close_that_goes_out_with_a_jump_is_followed_by_the_open_however_soon():
    day, close, reopen = market(numbered=False), asyncio.Event(), asyncio.Event()
    morning = market(ticks=800, day=1, numbered=False)
    source = Listed(part(day, 0, 800), close, part(day, 800), reopen, morning, asyncio.Event())
    hours = {"trading_hours": "16:00-17:20", "tz": "UTC"}
    async with embedded(source, estimator=hours) as daemon, sv.watch(daemon.broker.url) as board:
        await soon(lambda: board["A"].usable)
        close.set()
        await soon(lambda: board["A"].state == "closed")
        reopen.set()
        await soon(lambda: board["A"].usable)
        assert board["A"].estimate.time_ns > morning.time_ns[0]
