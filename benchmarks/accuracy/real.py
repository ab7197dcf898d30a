"""Measurements on real days, against what the prices themselves show over minutes."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.signal import lfilter

import streamvol as sv
from benchmarks.accuracy.days import Floats, held

Times = NDArray[np.int64]
SECOND = 10**9
_NEW_YORK = "America/New_York"

# Name: file, and the zone in which to keep 09:30 to 16:00 alone.
_FILES = {
    "APE/USDT trades": ("APEUSDT-aggTrades-2024-10-18.zip", None),
    "AMZN trades": ("AMZN_2012-06-21_34200000_57600000_message_1.csv.gz", _NEW_YORK),
    "SPY trades": ("lean_spy_20131010_trade.zip", _NEW_YORK),
    "IBM trades": ("lean_ibm_20131010_trade.zip", _NEW_YORK),
    "Nasdaq-100 quotes": ("USATECH.IDXUSD_Ticks_07.04.2023-07.04.2023.csv.gz", None),
    "EUR/USD quotes": ("lean_eurusd_20140502_quote.zip", None),
    "NZD/USD quotes": ("lean_nzdusd_20140502_quote.zip", None),
}
_MORE_FILES = {
    "TAQ trades": ("taq_sampleMultiTradeData.csv.gz", "UTC"),
    "TAQ raw trades": ("taq_sampleTDataRaw.csv.gz", "UTC"),
    "TAQ NYSE trades": ("taq_sampleTData.csv.gz", "UTC"),
    "TAQ quotes": ("taq_sampleQData.csv.gz", "UTC"),
}
_PAYROLL_DAYS = (date(2023, 4, 7), date(2014, 5, 2))
_PAYROLL_SECOND = 12 * 3_600 + 1_800


@dataclass(frozen=True)
class RealDay:
    name: str
    time_ns: Times
    price: Floats
    news_ns: int | None


@dataclass(frozen=True)
class Scores:
    live_total: float
    hindsight_total: float
    forecast_loss: float
    flags: int
    news_seconds: float | None


def real_days(ticks_dir: Path, *, more: bool = False) -> Iterator[RealDay]:
    """The seven days for which there are targets, or with `more` the other whole days."""
    for name, (file, zone) in (_MORE_FILES if more else _FILES).items():
        ticks = sv.read_ticks(ticks_dir / "files" / file, tz=zone)
        local = pl.col("time").dt.convert_time_zone(zone or "UTC")
        if zone:
            ticks = ticks.filter(local.dt.time().is_between(time(9, 30), time(16), closed="left"))
        for (symbol, day), part in ticks.group_by("symbol", local.dt.date(), maintain_order=True):
            time_ns = part["time"].to_physical().to_numpy()
            midnight_ns = int(time_ns[0]) // (86_400 * SECOND) * 86_400 * SECOND
            news_ns = midnight_ns + _PAYROLL_SECOND * SECOND if day in _PAYROLL_DAYS else None
            label = f"{name}, {symbol}, {day}" if more else f"{name}, {day}"
            yield RealDay(label, time_ns, part["price"].to_numpy(), news_ns)


def _on_clock(time_ns: Times, price: Floats, step_seconds: int) -> tuple[Times, Floats]:
    """The median of the last five ticks stands for the price, so that no bad print is the reference."""
    log_price = pl.Series(price).log().rolling_median(5, min_samples=1).to_numpy()
    clock = np.arange(time_ns[0], time_ns[-1], step_seconds * SECOND)
    return clock, log_price[np.searchsorted(time_ns, clock, "right") - 1]


def realised_variance(time_ns: Times, price: Floats) -> float:
    """From two-minute returns, averaged over the 30 grids that start four seconds apart."""
    _, log_price = _on_clock(time_ns, price, 4)
    return float(np.mean((log_price[30:] - log_price[:-30]) ** 2) * len(log_price) / 30)


def forecast_loss(day: RealDay, estimates: NDArray[np.void]) -> float:
    """QLIKE for the next five minutes, each minute, over that of the best of three clock-time EWMAs."""
    clock, log_price = _on_clock(day.time_ns, day.price, 5)
    # squares[i] is the variance per second in the 30 seconds that begin at clock[i].
    squares = (log_price[6:] - log_price[:-6]) ** 2 / 30
    first = max(np.searchsorted(clock, day.time_ns[len(day.price) * 15 // 100]), 120)
    now = np.arange(first, len(clock) - 60, 12)
    outcome = np.array([squares[i : i + 55].mean() for i in now])
    now, outcome = now[outcome > 0], outcome[outcome > 0]

    def qlike(forecast: Floats) -> float:
        ratio = outcome / np.maximum(forecast, 1e-30)
        return float(np.mean(np.minimum(ratio - np.log(ratio) - 1, 10)))

    def ewma(half_life_minutes: int) -> Floats:
        kept = 0.5 ** (1 / (12 * half_life_minutes))
        sums, counts = lfilter([1], [1, -kept], [squares, np.ones(len(squares))])
        return (sums / counts)[now - 6]

    ours = held(estimates, np.searchsorted(day.time_ns, clock[now], "right") - 1)["variance_per_second"]
    return qlike(ours) / min(qlike(ewma(minutes)) for minutes in (2, 5, 15))


def score(day: RealDay) -> Scores:
    live, fit = sv.SpotVolatility().update_many(day.time_ns, day.price), sv.estimate(day.time_ns, day.price)
    estimates, first = live.estimates, live.estimates["tick"][0]
    held_seconds = np.diff(estimates["time_ns"], append=day.time_ns[-1]) / SECOND
    live_total = estimates["variance_per_second"] @ held_seconds + np.sum(live.jumps["size"] ** 2)
    news_seconds = None
    if day.news_ns:
        after = (live.jumps["detected_time_ns"] - day.news_ns) / SECOND
        news_seconds = float(np.min(after[after >= 0], initial=np.inf))
    return Scores(
        live_total / realised_variance(day.time_ns[first:], day.price[first:]),
        (fit.integrated_variance + np.sum(fit.jumps["size"] ** 2))
        / realised_variance(day.time_ns, day.price),
        forecast_loss(day, estimates),
        len(live.jumps),
        news_seconds,
    )
