"""What a user would write with pandas, polars or river in place of streamvol."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from river import stats

from benchmarks.speed.library import SPAN


def pandas_variance(prices: Any) -> Any:
    return np.log(pd.Series(prices)).diff().ewm(span=SPAN).var()


def polars_variance(ticks: pl.DataFrame, price: str = "price") -> pl.DataFrame:
    variance = pl.col(price).log().diff().ewm_var(span=SPAN)
    return ticks.select(variance.over("symbol") if "symbol" in ticks.columns else variance)


def pandas_covariances(ticks: pd.DataFrame) -> pd.DataFrame:
    """Of one-minute returns, for every pair at every minute."""
    closes = ticks.groupby([ticks["time"].dt.floor("min"), "symbol"])["price"].last().unstack()
    return np.log(closes.ffill()).diff().ewm(span=30).cov()


def river_variance(prices: Iterable[Any]) -> stats.EWVar:
    variance, last = stats.EWVar(2 / (SPAN + 1)), None
    for price in prices:
        log_price = math.log(price)
        if last is not None:
            variance.update(log_price - last)
        last = log_price
    return variance


def river_covariance(ticks: Iterable[tuple[str, Any, float]]) -> stats.Cov:
    """Of the returns between the times by which both symbols have traded again."""
    covariance, sampled, fresh = stats.Cov(), [], {}
    for symbol, _, price in ticks:
        fresh[symbol] = math.log(price)
        if len(fresh) == 2:
            now = [fresh.pop(name) for name in sorted(fresh)]
            if sampled:
                covariance.update(now[0] - sampled[0], now[1] - sampled[1])
            sampled = now
    return covariance
