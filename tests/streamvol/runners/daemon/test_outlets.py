"""Forecasts, alerts, notifications, history in other units, and a warm start."""

import asyncio
import math
import time
from contextlib import closing

import pytest

import streamvol as sv
from streamvol.core.events import Alert, Forecast
from streamvol.protocol.schemas import decode_forecasts
from streamvol.runners.daemon.service import Daemon
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.mqtt import Publisher
from tests.support.daemon import Client, library, market, part, pieces
from tests.support.in_process import Listed, aside, embedded, eventually, soon
from tests.support.receivers import SECRET, Webhook
from tests.support.state_fixture import feed, open_state

pytestmark = pytest.mark.slow

JUMPY = {"name": "big", "when": "jump", "above": 50, "quiet_seconds": 100}


async def test_forecasts_follow_the_last_tick_and_come_back_after_a_restart(monkeypatch):
    day, heard, estimator, retained = market(ticks=2_001), [], sv.SpotVolatility("A"), {}
    estimator.update_many(day.time_ns, day.price)
    wanted = [estimator.forecast(60), estimator.forecast(900)]
    monkeypatch.setattr(Publisher, "retain", lambda _, topic, payload: retained.update({topic: payload}))
    for ticks in ([part(day, 0, 2_000), part(day, 2_000)], []):
        async with embedded(Listed(*ticks, asyncio.Event()), forecast_horizons=[900, 60]) as daemon:
            with daemon.view.listen(heard.append):
                if ticks:  # At a restart they go out before anybody can listen.
                    await eventually(lambda: [e for e in heard if isinstance(e, Forecast)][-2:] == wanted)
            assert list(daemon.view.forecasts("A")) == wanted
            assert list(decode_forecasts(retained.pop("streamvol/forecasts/A"))) == wanted
        heard.clear()


async def test_alerts_outlast_an_absent_broker_and_reach_a_person_once(mosquitto, client):
    go, heard = asyncio.Event(), []
    with Webhook() as hook:
        settings = load_settings(broker=mosquitto.url, alerts=[JUMPY | {"notify": [hook.url]}])
        async with Daemon(settings, [Listed(go, market("A"), market("B"))]) as daemon:
            await aside(mosquitto.stop)
            await eventually(lambda: len(daemon.view.unready()) == 2)
            with daemon.view.listen(heard.append):
                go.set()
                await daemon.wait()
        await aside(mosquitto.start)
        alerts = [event for event in heard if isinstance(event, Alert)]
        of_b = [alert for alert in alerts if alert.symbol == "B"]
        async with Daemon(settings) as daemon:
            await eventually(lambda: [m["seq"] for m in client.heard["streamvol/alerts/B"]] == [*range(5)])
            assert await daemon.view.alerts(limit=99) == alerts
            assert await daemon.view.alerts("B", limit=2) == of_b[-2:]
            assert (daemon.view.raised("B"), len(daemon.view.raised())) == (of_b[-1:], 2)
    assert [message["title"] for message in hook.messages] == [
        "streamvol main: 6 alerts raised, 4 alerts cleared"
    ]
    assert not any(SECRET.encode() in path.read_bytes() for path in settings.state_path.iterdir())


async def test_an_alert_of_which_nobody_was_told_before_a_crash_is_told_after_it(tmp_path):
    with closing(open_state(tmp_path, alerts=[JUMPY])) as durable:
        feed(durable, market(ticks=1_000))
    with Webhook() as hook:
        async with embedded(state_dir=tmp_path, alerts=[JUMPY | {"notify": [hook.url]}]) as daemon:
            assert daemon.view.queue_depths()["notifications"] == 1
    assert (len(hook.messages), daemon.view.notifications()["sent"]) == (1, 1)


async def test_the_clock_releases_waiting_ticks_and_notices_a_listed_symbol_that_never_trades():
    day, silent = market(), {"name": "silent", "when": "stale", "above": 0.01, "symbols": ["NEVER"]}
    async with embedded(
        Listed(day, asyncio.Event()), reorder_ms=50, symbols=["NEVER"], alerts=[silent]
    ) as daemon:
        assert (daemon.view.symbol("NEVER").ticks, daemon.view.symbol("NEVER").estimate) == (0, None)
        await soon(lambda: daemon.view.raised("NEVER") and daemon.view.symbol("A").ticks == len(day))
    async with embedded(source := Listed(market("B")), reorder_ms=50) as daemon:
        await daemon.wait()
        assert daemon.view.symbol("B").estimate == library(market("B"))[0][-1]
    assert source.positions == {"A": (day.time_ns[-1], (day.time_ns == day.time_ns[-1]).sum())}


async def test_nothing_is_served_in_the_old_units_after_adopting_settings(mosquitto):
    day, year = market(), 1e6
    async with Daemon(load_settings(broker=mosquitto.url), [Listed(day, day)]) as daemon:
        await daemon.wait()
    settings = load_settings(broker=mosquitto.url, adopt_settings=True, estimator={"seconds_per_year": year})
    async with Daemon(settings) as daemon:
        view, first = daemon.view, library(day, seconds_per_year=year)[0][0]
        assert (view.symbol("A").estimate, view.forecasts("A"), await view.runs("A")) == (None, (), [0, 1])
        for run in (None, 0):
            history = await view.estimates("A", since_ns=None, limit=10**6, run=run)
            assert (history[0].volatility, history[0].volatility_high) == pytest.approx(
                (first.volatility, first.volatility_high)
            )
            assert history[-1].volatility == pytest.approx(math.sqrt(history[-1].variance_per_second * year))
        assert await view.jumps("A", since_ns=None, limit=9, run=0) == library(day)[1]
    with Client(mosquitto.port) as late:
        late.publish(("streamvol/end", b"1"))
        await eventually(lambda: "streamvol/end" in late.heard)
        assert {topic.split("/")[1] for topic in late.heard} == {"status", "states", "heartbeats", "end"}


async def test_a_retired_symbol_leaves_the_view_and_keeps_its_history(caplog):
    source = Listed(market("A"), go := asyncio.Event(), market("B"))
    async with embedded(source, max_symbols=1, stale_seconds=0.01) as daemon:
        await eventually(lambda: source.acknowledged)
        await asyncio.sleep(0.02)
        go.set()
        await daemon.wait()
        view = daemon.view
        assert ([status.symbol for status in view.symbols()], set(view.retired())) == (["B"], {"A"})
        assert await view.jumps("A", since_ns=None, limit=9) == library(market("A"))[1]
    assert "A is dead and was retired" in caplog.text


async def test_a_warm_start_teaches_new_symbols_silently_and_leaves_known_ones_alone(tmp_path):
    async with embedded(Listed(part(market("x:OLD"), 0, 500))) as daemon:
        await daemon.wait()
    past = {symbol: [market(symbol, day=day) for day in (0, 1)] for symbol in ("NEW", "OLD")}
    for day in (0, 1):
        rows = [
            (s, t, p) for s in past for t, p in zip(past[s][day].time_ns, past[s][day].price, strict=True)
        ]
        rows += [("NEW", time.time_ns() + 10**15, 100)] * day
        lines = "".join(f"{symbol},{time_ns},{price}\n" for symbol, time_ns, price in rows)
        (tmp_path / f"past-{1 - day}.csv").write_text(f"symbol,time,price\n{lines}")
    (config := tmp_path / "settings.toml").write_text("[[warm_start]]\nfiles = 'past-*.csv'\nprefix = 'x:'")

    async with embedded(config=config) as daemon:
        view = daemon.view
        assert [(s.symbol, s.ticks, s.estimate) for s in view.symbols()][1:] == [("x:NEW", 0, None)]
        assert (view.forecasts("x:NEW"), await view.jumps("x:NEW", since_ns=None, limit=9)) == ((), [])
    live = [market("x:NEW", 200, day=2), part(market("x:OLD"), 500)]
    async with embedded(Listed(*pieces(live[0], 50), live[1]), config=config) as daemon:
        await daemon.wait()
        new, old = (daemon.view.symbol(symbol).estimate for symbol in ("x:NEW", "x:OLD"))
    wanted = library(*past["NEW"], live[0])[0][-1]
    assert (new.volatility, new.tick) == (wanted.volatility, wanted.tick - 6_000)
    assert new.usual_volatility == wanted.usual_volatility > 0
    assert old == library(market("x:OLD"))[0][-1]
