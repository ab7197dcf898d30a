"""Calendars of releases on the clock of `market`."""

from datetime import UTC

import pandas as pd

from streamvol.core.news import News
from tests.support.market import SECOND, START_NS


def calendar(*releases, start_ns=START_NS):
    """Each is (second, name, currency, importance)."""
    table = pd.DataFrame(releases, columns=["time", "name", "currency", "importance"])
    return table.assign(time=pd.to_datetime(start_ns + table["time"] * SECOND, utc=True))


def news_of(table):
    return News.of(table, UTC)


def bars_of(time_ns, price, seconds):
    frame = pd.Series(price, pd.to_datetime(time_ns, utc=True)).resample(f"{seconds}s").ohlc().dropna()
    return frame.assign(start=frame.index, end=frame.index + pd.Timedelta(seconds=seconds)).reset_index(
        drop=True
    )
