import time
from dataclasses import replace

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import streamvol as sv
from streamvol_connectors.source import SourceHealth
from tests.support.dashboard import AWKWARD_SYMBOLS, START_NS, an_estimate, walk
from tests.support.events import alert, forecast

pytestmark = pytest.mark.slow


async def scrape(client):
    async with client.get("metrics") as response:
        families = text_string_to_metric_families(await response.text())
    return {
        (sample.name.removeprefix("streamvol_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


@pytest.mark.parametrize("symbol", AWKWARD_SYMBOLS)
async def test_a_symbol_s_figures(view, client, symbol):
    times, prices = walk(jump=0.01)
    prices[[10, 20]] = np.nan
    view.feed(symbol, times, prices)
    direct = sv.SpotVolatility().update_many(times, prices)
    figures = await scrape(client)
    assert figures["volatility", symbol] == direct.estimates["volatility"][-1]
    assert figures["jumps_total", symbol] == len(direct.jumps) > 0
    assert figures["ticks_total", symbol] == len(times)
    assert figures["lag_seconds", symbol] == 0.25
    assert figures["drops_total", "bad_price"] == 2


async def test_warming_up_is_no_volatility_rather_than_zero(view, client):
    view.feed("NEW", *walk(20))
    figures = await scrape(client)
    assert ("volatility", "NEW") not in figures
    assert (figures["symbols", "warming_up"], figures["symbols", "live"]) == (1, 0)


async def test_the_daemon_s_own_figures(view, client):
    view.health["mqtt"] = SourceHealth(
        connected=False, reconnects=4, gaps=7, lost_ticks=9, refused_symbols={"X", "Y"}
    )
    view.reasons = ["the broker is away"]
    view.emit(sv.Covolatility("A", "B", 0, START_NS, 1e-9, 0.5, 0.4))
    view.feed("QUIET", *walk(20))
    view.stale.add("QUIET")
    expected = {
        ("ready",): 0,
        ("source_connected", "mqtt"): 0,
        ("reconnects_total", "mqtt"): 4,
        ("source_gaps_total", "mqtt"): 7,
        ("source_lost_ticks_total", "mqtt"): 9,
        ("source_refused_symbols", "mqtt"): 2,
        ("notifications_total", "abandoned"): 1,
        ("symbols", "closed"): 0,
        ("queue_depth", "ticks"): 3,
        ("correlation", "A", "B"): 0.5,
        ("pair_thinned_total", "A", "B"): 6,
        ("stale", "QUIET"): 1,
    }
    assert expected.items() <= (await scrape(client)).items()


@pytest.mark.parametrize("name", [*AWKWARD_SYMBOLS, "a\nb"])
async def test_raised_alerts_lost_ticks_and_the_usual_level(view, client, name):
    view.emit(an_estimate("UNLEARNED"))
    view.emit(replace(an_estimate(name), usual_volatility=0.125))
    view.changes[name] = {"lost_ticks": 2, "ever_lost_ticks": 3}
    for event in (
        alert(name, rule=name),
        alert(name, rule="over"),
        alert(name, rule="over", state="cleared"),
    ):
        view.emit(event)
    figures = await scrape(client)
    assert [key for key in figures if key[0] == "alert_raised"] == [("alert_raised", name, name)]
    assert (figures["usual_volatility", name], figures["lost_ticks_total", name]) == (0.125, 3)
    assert ("usual_volatility", "UNLEARNED") not in figures


@pytest.mark.parametrize(
    ("state", "suspected", "shown"),
    [
        ("live", False, "live"),
        ("live", True, "jump_suspected"),
        ("stale", True, "stale"),
        ("closed", False, "closed"),
    ],
)
async def test_a_desk_s_numbers_are_there_only_while_ticks_come(view, client, state, suspected, shown):
    for event in (an_estimate("A"), forecast(), sv.Covolatility("A", "B", 0, START_NS, 1e-9, 0.5, 0.4)):
        view.emit(event)
    view.emit(forecast(horizon_s=1234.5, to_close=True))
    offset_ns = time.time_ns() - START_NS - 1_000 * 10**9
    view.changes["A"] = {"state": state, "jump_suspected": suspected, "clock_offset_ns": offset_ns}
    figures = await scrape(client)
    numbers = {
        ("volatility", "A"): 0.2,
        ("volatility_low", "A"): 0.9 * 0.2,
        ("price", "A"): 100,
        ("forecast_move_99", "300", "A"): 0.0026,
        ("forecast_move_95", "close", "A"): 0.0017,
        ("correlation", "A", "B"): 0.5,
    }
    assert {key: figures[key] for key in numbers if key in figures} == (numbers if state == "live" else {})
    assert [key for key in figures if key[0] == "state"] == [("state", shown, "A")]
    assert 1_000 <= figures["estimate_age_seconds", "A"] < 1_120


async def test_forecasts_are_bounded_and_those_left_out_are_counted(view, client):
    for number in range(1_003):
        view.emit(an_estimate(f"S{number}"))
        view.emit(forecast(f"S{number}"))
    figures = await scrape(client)
    assert sum(key[0] == "forecast_move_95" for key in figures) == 1_000
    assert figures["symbols_without_forecasts",] == 3
