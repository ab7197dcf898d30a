import math
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import streamvol as sv

NEW_YORK, TOKYO = "America/New_York", "Asia/Tokyo"
SHARES, LUNCH, ALL_DAY = [("09:30", "15:59")], [("09:00", "11:29"), ("12:30", "14:59")], [("00:00", "23:59")]


def bars(spans, zone, until, weekends=False):
    start = pd.date_range("2023-10-30", until, freq="1min", tz=zone, inclusive="left")
    start = start[np.sort(np.concatenate([start.indexer_between_time(*span) for span in spans]))]
    start = start[weekends | (start.day_of_week < 5)]
    close = 100 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 3e-4, len(start))))
    return pd.DataFrame({"symbol": "A", "start": start, "end": start + pd.Timedelta("1min"), "close": close})


@pytest.mark.parametrize(
    ("settings", "spans", "now", "close"),
    [
        ({"calendar": "XNYS"}, SHARES, "11-21 10:00", "11-21 16:00"),
        ({"calendar": "XNYS"}, SHARES, "11-21 16:00", "11-22 16:00"),
        ({"calendar": "XNYS"}, SHARES, "11-22 20:00", "11-24 13:00"),  # Thanksgiving, then half a day
        ({"calendar": "XTKS"}, LUNCH, "11-21 10:00", "11-21 15:00"),
        ({"calendar": "XTKS"}, LUNCH, "11-21 12:00", "11-21 15:00"),
        ({"calendar": "FX"}, ALL_DAY, "11-21 18:00", "11-22 17:00"),
        ({"trading_hours": "09:00-11:30,12:30-15:00", "tz": TOKYO}, LUNCH, "11-21 10:00", "11-21 15:00"),
        ({"trading_hours": "09:30-16:00", "tz": NEW_YORK}, SHARES, "11-18 12:00", "11-20 16:00"),
        ({"tz": NEW_YORK}, SHARES, "11-21 10:00", "11-21 16:00"),
        ({"tz": NEW_YORK}, SHARES, "11-17 17:00", "11-20 16:00"),
        ({"tz": TOKYO}, LUNCH, "11-21 10:00", "11-21 15:00"),
        ({"tz": NEW_YORK}, ALL_DAY, "11-16 23:00", "11-17 00:00"),
        ({"tz": NEW_YORK}, ALL_DAY, "11-18 12:00", "11-21 00:00"),
        ({"tz": NEW_YORK, "calendar": "24/7"}, ALL_DAY, "11-18 12:00", "11-19 00:00"),
    ],
)
def test_the_close_is_the_end_of_the_trading_day(settings, spans, now, close):
    zone = TOKYO if spans is LUNCH else NEW_YORK
    now, close = (pd.Timestamp(f"2023-{each}", tz=zone) for each in (now, close))
    data = bars(spans, zone, now.tz_localize(None), weekends=settings.get("calendar") == "24/7")
    market = sv.Market(**settings)
    market.update_bars(data)
    ahead, seconds = market.forecast("A", "close", now), (close - now).total_seconds()
    assert (ahead.horizon_s, ahead.horizon) == (seconds, "close")
    assert ahead.variance == market.forecast("A", seconds, now).variance > 0
    row = sv.features(data, at=[now], horizons=["5m", "close"], **settings).iloc[0]
    assert (row["seconds_to_close"], row["last_price"]) == (seconds, data["close"].iloc[-1])
    assert (row["variance_close"], row["touch_99_close"]) == (ahead.variance, ahead.touch_99)
    assert row["touch_95_300"] == market.forecast("A", 300, now).touch_95


def test_every_way_to_say_five_minutes():
    estimator = sv.SpotVolatility()
    estimator.update_bars(bars(SHARES, NEW_YORK, "2023-10-30 14:00"))
    spellings = [
        300,
        "300",
        "5m",
        " 5 min",
        timedelta(minutes=5),
        pd.Timedelta("5min"),
        np.timedelta64(5, "m"),
    ]
    assert estimator.forecasts(spellings) == [estimator.forecast(300.0)] * len(spellings)


@pytest.mark.parametrize("horizon", [0.5, "6d", "-5m", "open", True, None, math.nan, math.inf])
def test_other_horizons_are_refused(horizon):
    with pytest.raises(sv.InputError, match="from 1 s to 5 days"):
        sv.Market().forecast("A", horizon)
