"""The API over a real daemon's store."""

import asyncio

import aiohttp
import pytest

from tests.support.daemon import library, market
from tests.support.events import event_fields
from tests.support.in_process import Listed, embedded, soon
from tests.support.receivers import SECRET, Webhook


@pytest.mark.slow
async def test_earlier_runs_and_retired_symbols_are_served_and_receivers_never():
    day, go = market("A"), asyncio.Event()
    source = Listed(day, day, go, market("B"), asyncio.Event())
    with Webhook() as hook:
        rule = {"name": "big", "when": "jump", "above": 50, "notify": [hook.url]}
        async with (
            embedded(source, http="127.0.0.1:0", max_symbols=1, stale_seconds=0.01, alerts=[rule]) as daemon,
            aiohttp.ClientSession(daemon.http_url, raise_for_status=True) as client,
        ):

            async def get(route):
                async with client.get(route) as response:
                    assert SECRET not in await response.text()
                    return await (response.json() if route.startswith("api") else response.text())

            await soon(lambda: (a := daemon.view.symbol("A")) and a.ticks == 2 * len(day))
            await asyncio.sleep(0.02)
            go.set()
            await soon(lambda: daemon.view.symbol("B"))

            assert (await get("api/retired"), await get("api/symbols/A/runs")) == (["A"], [0, 1])
            assert [row["symbol"] for row in await get("api/symbols")] == ["B"]
            first, second = [await get(f"api/symbols/A/jumps?run={run}") for run in (0, 1)]
            assert first == [*map(event_fields, library(day)[1])]
            assert second == await get("api/symbols/A/jumps")
            assert second[0]["seq"] == len(first) > 0
            assert (await get("api/symbols/A/estimates?run=0"))[0] == event_fields(library(day)[0][0])
            assert {(a["symbol"], a["rule"]) for a in await get("api/symbols/A/alerts")} == {("A", "big")}
            assert {alert["symbol"] for alert in await get("api/alerts")} == {"A", "B"}
            assert [(f["symbol"], f["horizon_s"]) for f in await get("api/forecasts")] == [
                ("B", 300),
                ("B", 1800),
            ]
            assert 'streamvol_alert_raised{rule="big",symbol="B"} 1.0' in await get("metrics")


@pytest.mark.slow
async def test_tuesdays_jumps_are_served_on_friday_and_until_reaches_all_of_the_past():
    days = [market("A", 4_000, day=day, numbered=False) for day in (0, 2, 3)]
    (estimates, jumps), rule = library(*days), {"name": "any", "when": "jump"}
    settings = {"http": "127.0.0.1:0", "alerts": [rule], "history_step_seconds": 0.001}
    async with (
        embedded(Listed(*days, asyncio.Event()), **settings) as daemon,
        aiohttp.ClientSession(daemon.http_url, raise_for_status=True) as client,
    ):

        async def get(kind, **query):
            async with client.get(f"api/symbols/A/{kind}", params=query) as response:
                return await response.json()

        await soon(lambda: (a := daemon.view.symbol("A")) and a.ticks == 12_000)
        daemon._durable.checkpoints.empty_journal()
        assert await get("jumps") == [*map(event_fields, jumps)]
        assert jumps[0].time_ns < days[1].time_ns[0] <= (await get("estimates"))[0]["time_ns"]
        assert estimates[0].time_ns < days[1].time_ns[0]
        for kind in ("estimates", "jumps", "alerts"):
            whole = await get(kind, limit=10_000)
            earlier = [event for event in whole if event["time_ns"] <= whole[2]["time_ns"]]
            assert await get(kind, until=whole[2]["time_ns"], limit=2) == earlier[-2:] != whole[-2:]
