from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamvol as sv

NEW_YORK = "America/New_York"
# The clocks go forward on the Sunday between these days.
DATES = ["2024-03-07", "2024-03-08", "2024-03-11", "2024-03-12"]


@pytest.fixture(scope="module")
def fit():
    """A tick a minute from 09:00 to 16:00. On day d the variance is d, and 10d from 12:00 to 12:10."""
    days = [pd.date_range(f"{date} 09:00", f"{date} 16:00", freq="min", tz=NEW_YORK) for date in DATES]
    times = days[0].append(days[1:])
    variance = np.repeat([1.0, 2, 3, 4], len(days[0])) * np.where(
        (times.hour == 12) & (times.minute < 10), 10, 1
    )
    flat = sv.estimate(times, np.ones(len(times)), method="asve", tz=NEW_YORK)
    return replace(flat, variance_per_second=variance, variance_per_tick=60 * variance)


def column(study, name):
    return study.to_polars()[name].to_list()


def test_the_statistics_worked_by_hand(fit):
    study = sv.event_study(fit, ["2024-03-08 12:00", "2024-03-11 12:00"], [(-600, 1_200)])
    # For d = 1: ten minutes at 10 and twenty at 1, with two steps of 9 in half an hour.
    unit = np.array([4.0, 10.0, 36.0])
    assert column(study, "statistic") == ["mean", "max", "total_variation_per_hour"] * 2
    assert column(study, "value") == pytest.approx([*(2 * unit), *(3 * unit)])
    assert column(study, "events_mean") == pytest.approx([*(2.5 * unit)] * 2)
    assert column(study, "all_days_mean") == pytest.approx([*(2.5 * unit)] * 2)
    assert column(study, "all_days_q90") == pytest.approx([*(3.7 * unit)] * 2)
    assert column(study, "days") == [4] * 6
    assert column(study, "window") == ["[-10m, 20m)"] * 6
    assert study.windows["start"][0] == datetime(2024, 3, 8, 16, 50, tzinfo=UTC)


def test_tick_time_and_windows_that_cut_a_wait(fit):
    window = (timedelta(seconds=-45), timedelta(seconds=15))
    study = sv.event_study(fit, "2024-03-07 12:00", [window], scheme="tick")
    assert column(study, "value") == pytest.approx([60 * (0.75 + 0.25 * 10), 600, 540 * 60])


def test_a_window_over_a_night_counts_only_the_trading(fit):
    study = sv.event_study(fit, "2024-03-07 15:00", [(0, 19 * 3_600)])
    assert column(study, "value") == pytest.approx([1.5, 2, 0])
    assert column(study, "coverage") == pytest.approx([2 / 19] * 3)


def test_an_event_without_trading_has_no_value_but_keeps_its_yardstick(fit):
    study = sv.event_study(fit, ["2024-03-08 12:00", "2024-03-09 12:00"], [(0, 600)])
    saturday = study.to_polars().filter(pl.col("coverage") == 0)
    assert saturday["value"].to_list() == [None] * 3
    assert saturday["all_days_mean"].to_list() == pytest.approx([25, 25, 0])


@pytest.mark.parametrize(
    "events",
    [
        "2024-03-11T16:00Z",
        datetime(2024, 3, 11, 12),
        np.array(["2024-03-11T12:00"], "datetime64[ns]"),
        pd.to_datetime(["2024-03-11 17:00+01:00"]),
        pl.Series([datetime(2024, 3, 11, 16, tzinfo=UTC)]),
        [1_710_172_800 * 10**9] * 2,
    ],
)
def test_events_may_be_written_in_many_ways(fit, events):
    assert sv.event_study(fit, events).to_polars().equals(sv.event_study(fit, "2024-03-11 12:00").to_polars())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"events": []}, "at least one event"),
        ({"events": "2024-03-08"}, "a date and a time"),
        ({"events": "2023-03-08 12:00"}, "the ticks run from 2024-03-07 09:00 to 2024-03-12 16:00"),
        ({"events": "2262-04-01 12:00", "windows": [(0, 3e7)]}, "2261"),
        ({"windows": (0, 60)}, "list of pairs"),
        ({"windows": [(60, 0)]}, "end after it starts"),
        ({"scheme": "volume"}, "real or tick"),
        ({"tz": "Mars/Olympus"}, "time zone"),
    ],
)
def test_bad_arguments_are_refused(fit, arguments, words):
    with pytest.raises(sv.InputError, match=words):
        sv.event_study(fit, **{"events": "2024-03-08 12:00"} | arguments)


@pytest.mark.parametrize("pair", ["eurusd", "nzdusd"])
def test_payrolls_raise_the_variance(ticks_dir, pair):
    ticks = sv.read_ticks(ticks_dir / "files" / f"lean_{pair}_20140502_quote.zip", tz="UTC")
    study = sv.event_study(
        sv.estimate(ticks["time"], ticks["price"]), "2014-05-02T12:30Z", [(-3_900, -300), (0, 300)]
    )
    before, after = study.windows["mean"]
    assert after > 10 * before
