import pickle
from datetime import datetime
from zoneinfo import ZoneInfo

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import streamvol as sv
from streamvol.core.calendars import CLOSED, market_hours
from streamvol.core.closures import ClosureWatch
from streamvol.core.inputs import as_time_ns
from tests.support.market import SECOND, walk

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
    assert np.array_equal(every[sessions != CLOSED], minutes[:-1])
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
    assert calendar("24/7").year_seconds == 365 * 86_400


def test_midnight_does_not_reopen_a_market_that_never_closed():
    now = at("2024-11-28 00:00:05", "UTC")
    assert calendar("24/7").open_since(now) == now - 86_400 * SECOND


def test_daily_hours_expect_no_weekend_session_until_it_has_a_tick():
    hours, saturday = market_hours("09:30-16:00", NEW_YORK, None), at("2024-11-30 11:00")
    assert hours.session(saturday) != CLOSED
    assert hours.open_since(saturday, at("2024-11-29 15:59")) is None
    assert hours.open_since(saturday, at("2024-11-30 09:45")) == at("2024-11-30 09:30")
    futures = market_hours("18:00-17:00", NEW_YORK, None)
    assert futures.open_spans(at("2024-11-29 17:00"), at("2024-12-01 19:00")) == [
        (at("2024-12-01 18:00"), at("2024-12-01 19:00"))
    ]


def test_beyond_the_recorded_holidays_weeks_are_ordinary():
    shanghai, zone = calendar("XSHG"), "Asia/Shanghai"
    assert shanghai.open_spans(at("2100-01-02", zone), at("2100-01-05", zone)) == [  # Saturday to Monday
        (at("2100-01-04 09:30", zone), at("2100-01-04 11:30", zone)),
        (at("2100-01-04 13:00", zone), at("2100-01-04 15:00", zone)),
    ]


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
    ],
)
def test_settings_that_cannot_be_used(settings, words):
    for make in (sv.SpotVolatility, lambda **given: sv.SpotCovolatility("A", "B", **given)):
        with pytest.raises(sv.InputError, match=words):
            make(**settings)


def test_every_study_keeps_to_the_calendar():
    index = pd.date_range("2024-11-27", "2024-12-01", freq="20s", tz=NEW_YORK, inclusive="left")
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
    assert sv.signature(prices, **nyse).to_frame().equals(sv.signature(inside).to_frame())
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


def days(hours, dates, step="30s"):
    first, last = hours.split("-")
    return np.concatenate(
        [
            pd.date_range(f"2024-11-{d} {first}", f"2024-11-{d} {last}", freq=step, unit="ns").asi8
            for d in dates
        ]
    )


@pytest.mark.parametrize(
    ("times", "closes"),
    [
        (days("14:30-21:00", [18, 19]), True),
        (days("04:00-20:00", [18, 19]), True),
        (days("00:00-23:59", [22, 25]), True),
        (days("14:30-21:00", [18]), False),
        (days("00:00-23:59", [22, 23, 24, 25]), False),
        (days("00:00-23:59", [18, 21]), False),  # files are missing
        (days("10:00-11:00", [18, 19]), False),  # two short recordings
        (days("08:00-20:00", [18, 19], "20min"), False),  # too thin to tell
        (np.empty(0, np.int64), False),
    ],
)
def test_whether_ticks_show_a_market_that_closes(times, closes):
    assert ClosureWatch([times]).closes is closes
    assert ClosureWatch(np.array_split(times, 7)[::-1]).closes is closes
