import json
from dataclasses import asdict, replace
from urllib.parse import quote

import pytest

import streamvol as sv
from streamvol.protocol.encoding import encode_event
from tests.support.dashboard import AWKWARD_SYMBOLS, START_NS, an_estimate, walk
from tests.support.events import alert, forecast

pytestmark = pytest.mark.slow


async def get(client, path, status=200):
    async with client.get(path) as response:
        assert response.status == status, await response.text()
        return await response.json()


def messages(events):
    return [json.loads(encode_event(event)) for event in events]


@pytest.mark.parametrize("symbol", ["EURUSD", *AWKWARD_SYMBOLS])
async def test_history_holds_the_mqtt_messages_of_a_direct_run(view, client, symbol):
    ticks = walk(jump=0.01)
    view.feed(symbol, *ticks)
    events = list(sv.SpotVolatility(symbol).update_many(*ticks).events())
    estimates = messages(event for event in events if isinstance(event, sv.Estimate))
    jumps = messages(event for event in events if isinstance(event, sv.Jump))
    assert jumps

    route = f"api/symbols/{quote(symbol, safe='')}"
    assert await get(client, f"{route}/estimates?limit=10000") == estimates
    assert await get(client, f"{route}/jumps") == jumps
    [row] = await get(client, "api/symbols")
    assert (row["symbol"], row["state"], row["ticks"]) == (symbol, "live", 3000)
    assert (row["estimate"], row["jump"]) == (estimates[-1], jumps[-1])


async def test_a_slash_in_a_symbol_need_not_be_encoded(view, client):
    view.emit(an_estimate("BTC/USD"))
    assert [e["symbol"] for e in await get(client, "api/symbols/BTC/USD/estimates")] == ["BTC/USD"]


async def test_a_symbol_that_is_warming_up_has_progress_and_no_estimate(view, client):
    view.feed("NEW", *walk(20))
    [row] = await get(client, "api/symbols")
    assert (row["state"], row["estimate"], row["jump"]) == ("warming_up", None, None)
    assert 0 < row["warm_up"] < 1
    assert await get(client, "api/symbols/NEW/estimates") == []


@pytest.mark.parametrize(
    ("query", "seqs"),
    [
        ("limit=2", [3, 4]),
        (f"since={START_NS + 3 * 10**9}", [3, 4]),
        (f"since={START_NS + 3 * 10**9 + 1}", [4]),
        ("since=1700000002", [2, 3, 4]),
        ("since=2023-11-14T22:13:22Z", [2, 3, 4]),
        ("since=2023-11-15T00:13:22+02:00&limit=2", [3, 4]),
    ],
)
async def test_since_and_limit(view, client, query, seqs):
    for seq in range(5):
        view.emit(an_estimate("A", seq))
    assert [e["seq"] for e in await get(client, f"api/symbols/A/estimates?{query}")] == seqs


@pytest.mark.parametrize(
    ("path", "status", "word"),
    [
        ("api/symbols/B/estimates", 404, "no symbol"),
        ("api/symbols/%ff%00/jumps", 404, "no symbol"),
        ("api/nothing", 404, "no such route"),
        ("static/..%2Fserver.py", 404, "no such route"),
        ("api/symbols/A/jumps?since=noon", 400, "since"),
        ("api/symbols/A/jumps?since=9e99", 400, "since"),
        *((f"api/symbols/A/jumps?limit={text}", 400, "limit") for text in ("0", "-1", "10001", "²", "")),
        ("api/symbols/B/alerts", 404, "no symbol"),
        ("api/symbols/B/forecasts", 404, "no symbol"),
        ("api/symbols/A/jumps?run=-1", 400, "run"),
        ("api/symbols/A/jumps?run=3", 404, "the runs [0]"),
        ("api/alerts?symbol=A", 400, "symbol"),
        ("api/events?include=alerts", 400, "alerts"),
        ("api/symbols/A/jumps?limt=5", 400, "limt"),
    ],
)
async def test_a_mistake_is_named(view, client, path, status, word):
    view.emit(an_estimate("A"))
    assert word in (await get(client, path, status))["error"]


async def test_nothing_can_be_written(client):
    async with client.post("api/symbols") as response:
        assert response.status == 405


async def test_json_holds_no_nan(view, client):
    view.emit(replace(an_estimate("A"), volatility=float("nan"), volatility_high=float("inf")))
    for path in ("api/symbols", "api/symbols/A/estimates", "page/history?symbol=A"):
        async with client.get(path) as response:
            assert json.loads(await response.text(), parse_constant=pytest.fail)


async def test_pairs(view, client):
    event = sv.Covolatility("A", "B", 0, START_NS, 1e-9, 0.5, 0.4)
    view.emit(event)
    view.pair_events["A", "C"] = None
    ready, warming = await get(client, "api/pairs")
    assert asdict(event).items() <= ready["covolatility"].items()
    assert warming == {"symbol_a": "A", "symbol_b": "C", "covolatility": None}


async def test_alerts_and_forecasts_of_all_symbols_and_of_one(view, client):
    alerts = [alert("A/B"), alert("C"), alert("A/B", 1, state="cleared", time_ns=alert().time_ns + 1)]
    forecasts = [forecast("A/B"), forecast("A/B", 1800.0), forecast("C")]
    for event in (*map(an_estimate, ("C", "A/B", "BARE")), *alerts, *forecasts):
        view.emit(event)
    expected = {
        "alerts": alerts,
        "alerts?limit=2": alerts[1:],
        f"alerts?since={alerts[2].time_ns}": alerts[2:],
        "alerts/raised": alerts[1:2],
        "symbols/A%2FB/alerts": alerts[::2],
        "forecasts": forecasts,
        "symbols/A%2FB/forecasts": forecasts[:2],
        "symbols/BARE/forecasts": [],
    }
    for route, events in expected.items():
        assert await get(client, f"api/{route}") == messages(events), route


@pytest.mark.parametrize("count", [0, 1, 500, 501, 1001])
async def test_a_long_answer_is_whole(view, client, count):
    view.gone = [f"S{number}" for number in range(count)]
    assert await get(client, "api/retired") == view.gone
    async with client.head("api/retired") as response:
        assert (response.status, await response.read()) == (200, b"")
