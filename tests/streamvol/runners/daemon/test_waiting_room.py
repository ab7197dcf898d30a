"""A crowd of new symbols is started in turns, while other ticks go on."""

import asyncio
from contextlib import asynccontextmanager, closing

import pytest

from streamvol.runners.daemon import turns, waiting_room
from streamvol.runners.daemon.group_commit import GroupCommit
from streamvol.runners.daemon.service import Daemon
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.mqtt import Delivery, MixedDelivery
from tests.support.daemon import START_NS, library, market, part
from tests.support.engine import mixed
from tests.support.in_process import Listed, soon
from tests.support.state_fixture import crash, feed, open_state

CROWD = [market(f"new {number}", 3) for number in range(60)]
MINUTE_NS = 60 * 10**9


@pytest.fixture(autouse=True)
def one_symbol_a_turn(monkeypatch):
    monkeypatch.setattr(turns, "TURN_SECONDS", 0)


def delivered(batch):
    if hasattr(batch, "symbols"):
        return MixedDelivery(batch.symbols, batch.symbol_index, batch.time_ns, batch.price, batch.seq)
    return Delivery(batch.symbol, batch.time_ns, batch.price, batch.seq)


@asynccontextmanager
async def pumping(durable, *sources):
    """Yields the ticks of each symbol after each commit."""
    commits, known = [], durable.engine.instruments
    group = GroupCommit(durable, lambda *_: commits.append({s: each.ticks for s, each in known.items()}))
    work = group.run(), group.keep_syncing(), group.waiting_room.run(), *map(group.pump, sources)
    tasks = list(map(asyncio.create_task, work))
    try:
        yield commits
    finally:
        for task in tasks:
            task.cancel()
        ends = await asyncio.gather(*tasks, return_exceptions=True)
    assert not [end for end in ends if isinstance(end, Exception)]


async def test_ticks_of_other_symbols_pass_a_crowd_but_are_acknowledged_after_it(tmp_path):
    live, late = market("live", 20), market("new 7", 9)
    messages = [*map(delivered, (*mixed(CROWD, 999), part(late, 3), part(live, 10)))]
    with closing(open_state(tmp_path)) as durable:
        feed(durable, part(live, 0, 10))
        async with pumping(durable, source := Listed(*messages, asyncio.Event())) as commits:
            await soon(lambda: messages[-1] in source.acknowledged)
            assert durable.engine.instruments["new 7"].ticks == 9
        assert commits[0]["live"] == sum(commits[0].values()) == 20
        assert len(commits[0]) < 10
        assert {each["new 0"] == each["new 59"] for each in commits if "new 59" in each} == {True}
        assert not any(each.gaps for each in durable.engine.instruments.values())
        assert source.acknowledged == sorted(source.acknowledged, key=messages.index)


@pytest.mark.parametrize("why", ["a pair", "no receipts", "no room"])
async def test_where_order_matters_only_other_sources_pass(tmp_path, monkeypatch, why):
    messages = [*mixed(CROWD, 999), market("A", 5)]
    messages = messages if why == "no receipts" else [*map(delivered, messages)]
    if why == "no room":
        monkeypatch.setattr(waiting_room, "MOST_TICKS", 100)
    with closing(open_state(tmp_path, symbols=["A", "B"], pairs=["A,B"] * (why == "a pair"))) as durable:
        sources = Listed(*messages), Listed(market("B", 5), asyncio.Event())
        async with pumping(durable, *sources) as commits:
            await soon(lambda: messages[-1] in sources[0].acknowledged)
    assert commits[0]["B"] == sum(commits[0].values()) == 5
    assert all(each["new 59"] == 3 for each in commits if each["A"])


async def test_symbols_that_return_in_a_crowd_are_neither_stale_nor_retired_again(tmp_path):
    others = [market(f"other {number}", 3) for number in range(60)]
    settings = {"max_symbols": 60, "alerts": [{"name": "s", "when": "stale"}], "durability": "process_death"}
    durable = open_state(tmp_path / "first", **settings)
    durable.roster._since_ns = 0
    durable.commit(CROWD, START_NS)
    durable.commit(others, START_NS + 9 * MINUTE_NS)
    while durable.roster.leaving:
        durable.commit([], START_NS + 9 * MINUTE_NS)
    again = mixed([part(market(batch.symbol, 6), 3) for batch in CROWD], 999)
    async with pumping(durable, Listed(*again)):
        while "new 5" not in durable.engine.instruments:  # noqa: ASYNC110
            await asyncio.sleep(0)
        raised = durable.commit([], START_NS + 99 * MINUTE_NS, wake=True).alerts
    assert {alert.symbol for alert in raised} == {batch.symbol for batch in others}
    with closing(open_state(crash(durable, tmp_path / "second"), **settings)) as durable:
        assert not durable.engine.instruments["new 5"].raised


async def test_a_daemon_that_stops_takes_the_crowd_that_it_has_read(tmp_path, mosquitto):
    day = market("new 0", 800)
    source = Listed(*mixed([day, *CROWD[1:]], 9_999), asyncio.Event())
    async with Daemon(load_settings(broker=mosquitto.url, state_dir=tmp_path), [source]) as daemon:
        while daemon.symbol_count < 5:  # noqa: ASYNC110
            await asyncio.sleep(0)
        assert {status.state for status in daemon.view.symbols()} == {"warming_up"}
    with closing(open_state(tmp_path)) as durable:
        assert len(durable.engine.instruments) == 60
        assert durable.engine.instruments["new 0"].estimate == library(day)[0][-1]
