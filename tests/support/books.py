"""Days of a few shares, whose variance is known."""

from functools import cache

import numpy as np
import polars as pl

NEW_YORK = "America/New_York"
SECOND = 10**9
SESSION_SECONDS = 23_400
DAY_VARIANCE = 1e-4
DAYS = ("2024-03-07", "2024-03-08", "2024-03-11", "2024-03-12")  # the clocks change at the weekend


def epochs(frame, column="time"):
    return frame[column].dt.epoch("ns").to_numpy()


def walk(symbol, spans, seed=0, *, tz=NEW_YORK, ticks_per_second=0.2, night=0.004, jump=0.0):
    """Ticks in spans of ("2024-03-07 09:30", seconds). Each opens `night` higher; the second has a jump."""
    rng, times, moves = np.random.default_rng(seed), [], []
    for place, (opens, seconds) in enumerate(spans):
        first = pl.Series([opens]).str.to_datetime(time_zone=tz).dt.epoch("ns")[0]
        count = int(seconds * ticks_per_second)
        times.append(first + np.sort(rng.integers(0, seconds * SECOND, count)))
        moves.append(rng.normal(0, np.sqrt(DAY_VARIANCE * seconds / SESSION_SECONDS / count), count))
        moves[-1][0] = night
        moves[-1][count // 2] += jump * (place == 1)
    time = pl.Series(np.concatenate(times)).cast(pl.Datetime("ns", "UTC"))
    return pl.DataFrame(
        {"symbol": symbol, "time": time, "price": 100 * np.exp(np.concatenate(moves).cumsum())}
    )


@cache
def book(symbols="ABC"):
    spans = [(f"{day} 09:30", SESSION_SECONDS) for day in DAYS]
    return pl.concat(walk(symbol, spans, seed, jump=0.01) for seed, symbol in enumerate(symbols)).sort("time")


def bars_of(ticks, length="1m"):
    price = pl.col("price")
    bars = ticks.group_by("symbol", start=pl.col("time").dt.truncate(length)).agg(
        open=price.first(), high=price.max(), low=price.min(), close=price.last()
    )
    return bars.with_columns(end=pl.col("start").dt.offset_by(length)).sort("end", "symbol")
