import pickle
from datetime import datetime
from zoneinfo import ZoneInfo

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import streamvol as sv
from streamvol.core.calendars import CLOSED, market_hours
from streamvol.core.inputs import as_time_ns
from tests.support.market import SECOND, moved, walk

NEW_YORK = "America/New_York"


def at(text, zone=NEW_YORK):
    return as_time_ns(datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)))


def calendar(name):
    return market_hours(None, "UTC", name)


@pytest.mark.parametrize(("name", "year"), [("XNYS", 2007), ("XNYS", 2027), ("XHKG", 2024), ("CMES", 2024)])
def test_a_calendar_is_open_in_the_minutes_that_the_library_lists(name, year):
    minutes = (
        exchange_calendars.get_calendar(name, f"{year}-01-01", f"{year}-12-31").minutes.as_unit("ns").asi8
    )
    every = np.arange(minutes[0], minutes[-1], 60 * SECOND)
    sessions = calendar(name).sessions(every)
    assert np.array_equal(every[sessions > CLOSED], minutes[:-1])
    assert sessions[::997].tolist() == [calendar(name).session(t) for t in every[::997].tolist()]


def test_thanksgiving_is_closed_and_the_day_after_ends_early():
    nyse = calendar("nyse")
    assert nyse.open_spans(at("2024-11-27 15:00"), at("2024-12-02 10:00")) == [
        (at("2024-11-27 15:00"), at("2024-11-27 16:00")),
        (at("2024-11-29 09:30"), at("2024-11-29 13:00")),
        (at("2024-12-02 09:30"), at("2024-12-02 10:00")),
    ]
    assert (
        nyse.open_since(at("2024-11-29 12:59"))
        == nyse.open_since(at("2024-11-29 09:30"))
        == at("2024-11-29 09:30")
    )
    assert nyse.open_since(at("2024-11-29 13:00")) is nyse.open_since(at("2024-11-28 12:00")) is None


def test_the_length_of_the_year():
    assert calendar("XNYS").year_seconds == 251 * 23_400 - 2 * 3 * 3_600  # 2026 has two early closes
    assert calendar("FX").year_seconds == 261 * 86_400
    assert sv.SpotVolatility(calendar="24/7", tz="Asia/Tokyo").seconds_per_year == 365 * 86_400


def test_midnight_does_not_reopen_a_market_that_never_closed():
    time_ns = at("2024-11-28", "UTC") + np.arange(-2_000, 200) * SECOND
    jumps = sv.SpotVolatility(calendar="24/7").update_many(time_ns, moved(walk(2_200), 2_000, 0.02)).jumps
    assert jumps["tick"].tolist() == [2_000]


def test_daily_hours_expect_no_weekend_session_until_it_has_a_tick():
    hours, saturday = market_hours("09:30-16:00", NEW_YORK, None), at("2024-11-30 11:00")
    assert hours.session(saturday) != CLOSED
    assert hours.open_since(saturday, at("2024-11-29 15:59")) is None
    assert hours.open_since(saturday, at("2024-11-30 09:45")) == at("2024-11-30 09:30")
    futures = market_hours("18:00-17:00", NEW_YORK, None)
    assert futures.open_spans(at("2024-11-29 17:00"), at("2024-12-01 19:00")) == [
        (at("2024-12-01 18:00"), at("2024-12-01 19:00"))
    ]


def test_beyond_the_recorded_holidays_a_session_is_open_once_it_has_a_tick():
    shanghai, zone = calendar("XSHG"), "Asia/Shanghai"
    saturday, monday = at("2100-01-02", zone), at("2100-01-04 10:00", zone)
    assert shanghai.open_since(monday, saturday) is None
    assert shanghai.open_since(monday, monday - SECOND) == at("2100-01-04 09:30", zone)
    assert shanghai.open_spans(monday, monday + 300 * SECOND, saturday, ahead=True) == []
    # A forecast does not leave out the days ahead for fear of a holiday.
    assert shanghai.open_spans(saturday, at("2100-01-05", zone), ahead=True) == [
        (at("2100-01-04 09:30", zone), at("2100-01-04 11:30", zone)),
        (at("2100-01-04 13:00", zone), at("2100-01-04 15:00", zone)),
    ]


def test_the_currencies_week_runs_from_sunday_to_friday_at_five_in_new_york():
    assert calendar("fx").open_spans(at("2024-03-06"), at("2024-03-12")) == [  # the clocks change on Sunday
        (at("2024-03-06"), at("2024-03-08 17:00")),
        (at("2024-03-10 17:00"), at("2024-03-12")),
    ]
    before, after, night = map(
        calendar("24/5").session, map(at, ["2024-03-06 16:59", "2024-03-06 17:00", "2024-03-07 03:00"])
    )
    assert before != after == night


@pytest.mark.parametrize(
    ("name", "zone", "start", "lost"),
    [
        ("CMES", "America/Chicago", "2026-04-03 06:30", 10),  # Good Friday, with the payrolls at 07:30
        ("CMES", "America/Chicago", "2024-11-29 12:00", 10),  # some products go on after an early close
        ("XBOM", "Asia/Kolkata", "2024-11-01 18:00", 10),  # Diwali's evening session
        ("XEUR", "Europe/Berlin", "2024-11-27 07:00", 0),
        ("XCBF", "America/Chicago", "2024-11-26 23:00", 0),
        ("24/5", NEW_YORK, "2024-11-24 17:00", 0),
    ],
)
def test_a_busy_session_that_the_library_lacks_is_kept_with_its_jump(name, zone, start, lost):
    time_ns, price = at(start, zone) + np.arange(5_000) * SECOND, moved(walk(5_000), 3_600, 0.01)
    estimator = sv.SpotVolatility(calendar=name)
    assert estimator.update_many(time_ns, price).jumps["tick"].tolist() == [3_600]
    assert estimator.drops.get("outside_hours", 0) == lost
    assert estimator.forecast(300).variance > 200e-9
    assert sv.estimate(time_ns, price, calendar=name).jumps["tick"].tolist() == [3_600]


@pytest.mark.parametrize("stamp", [-(2**63) + 1, -1, 0, 2**63 - 1])
def test_an_absurd_stamp_is_one_dropped_tick(stamp):
    estimator = sv.SpotVolatility(calendar="XNYS")
    times = at("2024-11-27 10:00") + np.arange(200) * SECOND
    times[100] = stamp
    estimator.update_many(times, walk(200))
    assert sum(estimator.drops.values()) == 1
    assert calendar("XNYS").open_since(stamp) is None


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"calendar": "XNYZ"}, "no calendar 'XNYZ'.*XNYS"),
        ({"calendar": ""}, "no calendar"),
        ({"calendar": ["XNYS"]}, "no calendar"),
        ({"calendar": "XNYS", "trading_hours": "09:30-16:00"}, "not both"),
        ({"calendar": "XNYS", "tz": "Europe/London"}, "America/New_York, not Europe/London"),
        ({"trading_hours": "09:30-16:00"}, "in no zone; give tz"),
    ],
)
def test_settings_that_cannot_be_used(settings, words):
    for make in (sv.SpotVolatility, lambda **given: sv.SpotCovolatility("A", "B", **given)):
        with pytest.raises(sv.InputError, match=words):
            make(**settings)


def test_every_study_keeps_to_the_calendar():
    index = pd.date_range("2024-11-27", "2024-11-30", freq="20s", tz=NEW_YORK, inclusive="left")
    index = index[
        (index.day != 28) | (index.minute + index.second + index.hour % 6 == 0)
    ]  # strays on a holiday
    prices = pd.Series(walk(len(index)), index)
    inside = pd.concat(
        [prices["2024-11-27 09:30":"2024-11-27 15:59"], prices["2024-11-29 09:30":"2024-11-29 12:59"]]
    )
    outside, nyse = {"outside_hours": len(prices) - len(inside)}, {"calendar": "XNYS"}

    fit = sv.estimate(prices, **nyse)
    assert fit.drops == sv.estimate(prices, method="asve", **nyse).drops == outside
    assert fit.volatility**2 == pytest.approx(fit.variance_per_second * calendar("XNYS").year_seconds)
    assert sv.sample_on_grid(prices, 20, **nyse)["price"].to_list() == inside.tolist()
    assert sv.trading_intensity(prices, **nyse) == pytest.approx(1 / 20)
    assert sv.signature(prices, **nyse).to_polars().equals(sv.signature(inside).to_polars())
    assert len(sv.covolatility({"A": prices, "B": 2 * prices}, every_seconds=60, **nyse).time_ns) == 390 + 210
    for study in (
        sv.event_study(fit, "2024-11-29 12:55"),
        sv.event_study(prices, "2024-11-29 12:55", **nyse),
    ):
        assert study.windows["coverage"][1] == pytest.approx(280 / 6_300)

    live, pair = (
        pickle.loads(pickle.dumps(e))
        for e in (sv.SpotVolatility(**nyse), sv.SpotCovolatility("A", "B", **nyse))
    )
    live.update_many(prices.index, prices)
    pair.update_many("A", prices)
    assert live.drops == pair.drops == outside
    assert live.settings == fit.settings
