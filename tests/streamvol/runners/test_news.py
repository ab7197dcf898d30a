"""A calendar of releases in each runner."""

import asyncio
import json
from dataclasses import replace
from pathlib import Path

import aiohttp
import polars as pl
import pytest

import streamvol as sv
from streamvol.engine.engine import Engine
from streamvol.engine.rules import AlertRule
from streamvol.engine.settings import EngineSettings
from streamvol.runners.daemon.storage.durable_engine import DurableEngine
from streamvol.runners.shared import news_file
from streamvol.runners.shared.settings import load_settings
from streamvol.runners.worker.partition import Partition
from streamvol_connectors.source import TickBatch
from tests.support.cli import assert_refused, streamvol_here
from tests.support.in_process import Listed, embedded, soon
from tests.support.market import SECOND, START_NS, clock, moved, walk
from tests.support.news import calendar, news_of
from tests.support.state_fixture import crash

TIME_NS, PRICE = clock(60_000, 4), walk(60_000, noise_sd=1e-5)
DUE = range(8_000, 240_000, 16_000)
for number, second in enumerate(DUE):
    PRICE = moved(PRICE, second // 4 + 1, 0.003 * (-1) ** number, over=4)
NEWS = calendar(*((s, "Payrolls", "USD", 2) for s in DUE), *((s + 6_000, "Dull", "USD", 3) for s in DUE[:-1]))
OTHER = NEWS.assign(name="Other")
WARNING = {"name": "soon", "when": "release"}


def ticks(first, end):
    return TickBatch("A", TIME_NS[first:end], PRICE[first:end])


def test_a_killed_daemon_replays_its_journal_under_the_calendar_of_then(tmp_path):
    def opened(folder, table):
        durable = DurableEngine(load_settings(state_dir=folder, news="news.csv", alerts=[WARNING]))
        durable.recover(read_news=lambda _: news_of(table))
        return durable

    durable = opened(tmp_path / "first", NEWS)
    outcome = durable.commit([ticks(0, 10_020)], int(TIME_NS[10_020]))
    assert [jump.release for _, jump in outcome.jumps if abs(jump.size) > 0.002] == ["Payrolls"] * 3
    before = durable.engine.instruments["A"]
    again = opened(crash(durable, tmp_path / "second"), OTHER)
    after = again.engine.instruments["A"]
    assert again.recovered_entries
    assert (after.estimate, after.jump, after.raised) == (before.estimate, before.jump, before.raised)
    assert after.estimator.save(news=False) == before.estimator.save(news=False)
    assert after.estimator.news.names[0] == "Other"
    again.close()


def test_a_worker_that_takes_over_replays_under_the_stored_calendar():
    settings = EngineSettings(
        news=news_of(NEWS), rolls={"A": (int(TIME_NS[5_900]),)}, alerts=(AlertRule(**WARNING),)
    )
    first, store = Partition(settings, {}), {}
    for offset, end in enumerate(range(100, 6_200, 100)):
        first.take([(offset, int(TIME_NS[end]), ticks(end - 100, end))])
        store = {key: value for key, value in (store | first.checkpoint()).items() if value}
    assert sum(b'"news"' in key for key in store) == 1
    second = Partition(changed := replace(settings, news=news_of(OTHER), rolls={}), store)
    assert second.engine.save("A") == first.engine.save("A")
    second.adopt(changed, renew=False)
    second.take([(100, int(TIME_NS[6_200]), ticks(6_100, 6_200))])
    store = {key: value for key, value in (store | second.checkpoint()).items() if value}
    assert Partition(settings, store).engine.settings.news == news_of(OTHER)


async def test_the_daemon_follows_the_file(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(news_file, "POLL_SECONDS", 0.02)
    path, go_on, never = tmp_path / "news.csv", asyncio.Event(), asyncio.Event()
    settings = {"news": path, "state_dir": tmp_path / "state", "http": "127.0.0.1:0", "reorder_ms": 0}
    with pytest.raises(sv.InputError, match=r"news\.csv: No such file"):
        await embedded(**settings).__aenter__()
    NEWS.to_csv(path, index=False)

    feed = Listed(ticks(0, 5_000), go_on, ticks(5_000, 7_000), never)
    async with embedded(feed, **settings) as daemon, aiohttp.ClientSession(daemon.http_url) as client:

        async def get(route):
            async with client.get(f"/api/symbols/A/{route}") as reply:
                return await reply.json()

        def coming():
            return [each.name for each in daemon.view.releases("A", None, START_NS + 30_000 * SECOND)]

        await soon(lambda: len(feed.acknowledged) == 1)
        (first,) = await get("releases?limit=1")
        assert (first["time_ns"], first["name"]) == (START_NS + DUE[1] * SECOND, "Payrolls")
        assert [each["to_close"] for each in await get("forecasts?horizons=90s,close")] == [False, True]
        assert "from 1 s to 5 days" in json.dumps(await get("forecasts?horizons=6d"))

        path.write_text("time,name\n2023-11-15 25:61,Nonsense\n")
        await soon(lambda: "going on with the releases read before" in caplog.text)
        assert coming() == ["Payrolls", "Dull"]
        OTHER[:2].to_csv(path, index=False)
        await soon(lambda: coming() == ["Other"] and "runs out within a day" in caplog.text)
        go_on.set()
        await soon(lambda: "has run out" in caplog.text)
        assert [each["release"] for each in await get("jumps") if abs(each["size"]) > 0.002] == [
            "Payrolls",
            "Other",
        ]

    path.unlink()
    async with embedded(**settings) as daemon:
        assert [each.name for each in daemon.view.releases("A", 0, 2**62)] == ["Other"] * 2


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pl.DataFrame({"symbol": "A", "time": TIME_NS, "price": PRICE}).write_parquet("ticks.parquet")
    NEWS.to_csv("news.csv", index=False)


def test_a_replay_and_a_backfill_agree_with_the_engine(files):
    step = Engine(EngineSettings(news=news_of(NEWS), forecast_horizons=("close",))).take_ordered(
        ticks(0, None)
    )
    flags = "ticks.parquet", "--forecast", "close", "--news"
    assert (
        streamvol_here("replay", *flags, "news.csv", "--speed", "max", "-o", "events.parquet").returncode == 0
    )
    events = pl.read_parquet("events.parquet")
    assert events.filter(type="jump")["release"].to_list() == step.releases
    assert step.releases.count("Payrolls") == len(DUE)

    def backfill(*arguments):
        said = streamvol_here("backfill", "-o", "out", "--workers", 1, *arguments).stderr
        return int(said.partition("wrote ")[2].split()[0])

    OTHER.to_csv("other.csv", index=False)
    assert [backfill(*flags, "other.csv"), backfill(*flags, "news.csv"), backfill("ticks.parquet")] == [
        4,
        4,
        0,
    ]
    assert pl.read_parquet("out/jumps")["release"].to_list() == step.releases
    assert (
        pl.read_parquet("out/forecasts")["variance"].to_list()
        == step.forecast_rows["variance"].ravel().tolist()
    )
    with Path("news.csv").open("a") as longer:
        longer.write("2024-03-01T13:30Z,Payrolls,USD,3\n")
    assert backfill(*flags, "news.csv") == 0
    assert_refused(
        streamvol_here("backfill", "ticks.parquet", "-o", "x", "--method", "hindsight", "--news", "news.csv")
    )


def test_events_ranks_names_by_what_they_did(files):
    assert streamvol_here("events", "ticks.parquet", "--news", "news.csv", "-o", "names.csv").returncode == 0
    first, last = pl.read_csv("names.csv").iter_rows(named=True)
    assert (first["name"], first["releases"], last["name"]) == ("Payrolls", len(DUE), "Dull")
    usual = (75 * 1e-9) ** 0.5
    assert (first["move"], first["usual_move"]) == pytest.approx((0.003, usual), rel=0.15)
    assert last["effect"] == pytest.approx(1, abs=0.3)
    calendar((10**8, "Later", "USD", 3)).to_csv("later.csv", index=False)
    assert_refused(streamvol_here("events", "ticks.parquet", "--news", "later.csv"), "no release came")


def test_features_and_evaluate_take_the_flag(files):
    flags = "ticks.parquet", "--news", "news.csv", "-o", "out.parquet"
    assert streamvol_here("features", *flags, "--every", "1h", "--horizons", "2h,close").returncode == 0
    table = pl.read_parquet("out.parquet")
    assert table.equals(sv.features("ticks.parquet", table[:, :2], ["2h", "close"], news=NEWS))
    assert streamvol_here("evaluate", *flags, "--horizons", "5m").returncode == 0
    assert pl.read_parquet("out.parquet")["releases"].item() > 5
