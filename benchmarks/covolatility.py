"""The pairs of docs/accuracy.md: python -m benchmarks.covolatility [--seeds N] [--ticks-dir DIR]"""

import argparse
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy.ndimage import median_filter
from scipy.signal import lfilter

import streamvol as sv
from streamvol.core.inputs import Floats, Times, as_times

Leg = tuple[Times, Floats]
OPEN_NS, DAY_SECONDS = 1_704_205_800 * 10**9, 23_400
MINUTES = np.arange(1, DAY_SECONDS // 60)
MINUTES_NS = OPEN_NS + MINUTES * 60 * 10**9
TRUTH = np.where(MINUTES < DAY_SECONDS / 120, 0.2, 0.8)
# A tenth of the day after the open, and on either side of the step, belongs to neither level.
LOW, HIGH = (np.abs(MINUTES * 60 / DAY_SECONDS - middle) < 0.15 for middle in (0.25, 0.75))


@dataclass(frozen=True)
class Market:
    """A day of two instruments. The defaults are the paper's variance, noise and number of ticks."""

    ticks: tuple[int, int] = (15_000, 15_000)
    noise_sd: tuple[float, float] = (2e-4, 2e-4)
    variance_per_day: float = 1e-5
    noise_autocorrelation: float = 0.0
    jump: float = 0.0
    decimals: int = 12


MARKETS = {
    "15,000 ticks, noise 2 bp": Market(),
    "no noise": Market(noise_sd=(0, 0)),
    "noise 6 bp": Market(noise_sd=(6e-4, 6e-4)),
    "noise 20 bp": Market(noise_sd=(2e-3, 2e-3)),
    "2,000 ticks": Market(ticks=(2_000, 2_000)),
    "500 ticks, 1% a day": Market(ticks=(500, 500), variance_per_day=1e-4),
    "30,000 and 1,500 ticks": Market(ticks=(30_000, 1_500)),
    "60,000 ticks, noise 1 and 5 bp": Market(ticks=(60_000, 60_000), noise_sd=(1e-4, 5e-4)),
    "two jumps of 10 bp": Market(jump=1e-3),
    "noise with autocorrelation 0.7": Market(noise_autocorrelation=0.7),
    "rounded to 9 bp, 1% a day": Market(noise_sd=(0, 0), variance_per_day=1e-4, decimals=1),
}


def stepped_day(market: Market, seed: int) -> dict[str, Leg]:
    """Ticks at independent random times, whose correlation steps from 0.2 to 0.8 at midday."""
    rng = np.random.default_rng(seed)
    ticks = sv.simulate(
        max(market.ticks),
        seed=seed,
        model="constant",
        variance_per_day=market.variance_per_day,
        noise_sd=0.0,
        times="poisson",
        correlation=(0.2, 0.8),
        start=OPEN_NS,
    )
    legs, memory = {}, market.noise_autocorrelation
    for symbol, count, noise_sd in zip("AB", market.ticks, market.noise_sd, strict=True):
        own = ticks.filter(pl.col("symbol") == symbol)
        own = own[np.sort(rng.choice(len(own), count, replace=False))]
        time_ns = as_times(own["time"])
        noise = noise_sd * lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(count))
        # Both jump while the correlation is low, and one alone while it is high: each pulls away from it.
        day = (time_ns - OPEN_NS) / (DAY_SECONDS * 1e9)
        jumps = market.jump * (1.0 * (day > 0.2) + (symbol == "A") * (day > 0.7))
        legs[symbol] = time_ns, np.round(own["price"].to_numpy() * np.exp(noise + jumps), market.decimals)
    return legs


def hindsight_correlation(legs: dict[str, Leg]) -> list[Floats]:
    """The correlation and the edges of its band, at each minute of the simulated day."""
    fit = sv.covolatility(legs)
    band = fit.correlation, fit.correlation_low, fit.correlation_high
    return [np.interp(MINUTES_NS, fit.time_ns, values[:, 0, 1]) for values in band]


def live_values(legs: dict[str, Leg]) -> list[sv.Covolatility]:
    """What `SpotCovolatility` emits when the legs come in turns of an hour."""
    pair, values = sv.SpotCovolatility(*legs), []
    hours = np.unique(np.concatenate([time_ns // (3_600 * 10**9) for time_ns, _ in legs.values()]))
    for hour in hours:
        for symbol, (time_ns, price) in legs.items():
            rows = slice(*np.searchsorted(time_ns, np.array([hour, hour + 1]) * 3_600 * 10**9))
            values += pair.update_many(symbol, time_ns[rows], price[rows])
    return values


def live_correlation(legs: dict[str, Leg], at_ns: Times) -> Floats:
    """The value that a subscriber holds at each time; NaN before the first."""
    values = live_values(legs)
    held = np.searchsorted([value.time_ns for value in values], at_ns, "right")
    return np.r_[np.nan, [value.correlation for value in values]][held]


def sampled_returns(legs: dict[str, Leg], seconds: int) -> tuple[Times, Floats]:
    """Both legs' returns over `seconds`, ending at every second. A median of five hides lone bad prints."""
    grid = np.arange(max(t[0] for t, _ in legs.values()), min(t[-1] for t, _ in legs.values()), 10**9)
    log_prices = [
        np.log(median_filter(p, 5))[np.searchsorted(t, grid, "right") - 1] for t, p in legs.values()
    ]
    return grid[seconds:], np.array([each[seconds:] - each[:-seconds] for each in log_prices])


def realised_correlation(returns: Floats) -> float:
    """The textbook estimator, which shares nothing with ours."""
    products = returns @ returns.T
    return float(products[0, 1] / np.sqrt(products[0, 0] * products[1, 1]))


def hourly_realised_correlation(legs: dict[str, Leg], seconds: int) -> float:
    """The mean over hours, so that as in a mean of spot values, a wild hour counts no more than another."""
    time_ns, returns = sampled_returns(legs, seconds)
    hours = np.array_split(returns, max(round(len(time_ns) / 3_600), 1), axis=1)
    return float(np.mean([realised_correlation(hour) for hour in hours]))


def simulated_row(market: Market, seeds: int) -> str:
    hindsight, live, covered, realised = [], [], [], []
    for seed in range(seeds):
        legs = stepped_day(market, seed)
        mid, low, high = hindsight_correlation(legs)
        hindsight.append(mid)
        covered.append(((low <= TRUTH) & (high >= TRUTH))[LOW | HIGH])
        live.append(live_correlation(legs, MINUTES_NS))
        time_ns, returns = sampled_returns(legs, 120)
        realised.append(realised_correlation(returns[:, time_ns > MINUTES_NS[HIGH][0]]))
    cells = []
    for paths in (np.array(hindsight), np.array(live)):
        error = np.sqrt(np.nanmean((paths - TRUTH)[:, LOW | HIGH] ** 2))
        cells += [np.nanmean(paths[:, LOW]), np.nanmean(paths[:, HIGH]), error]
    cells = [f"{cell:.2f}" for cell in (*cells, np.mean(realised))]
    return " | ".join([*cells[:3], f"{np.mean(covered):.0%}", *cells[3:]])


def real_pairs(folder: Path) -> dict[str, dict[str, Leg]]:
    """Shares from 09:30 to 16:00, and currencies all day."""

    def leg(name: str, tz: str, symbol: str | None = None) -> Leg:
        ticks = sv.read_ticks(folder / "files" / name, tz=tz)
        if symbol:
            ticks = ticks.filter(pl.col("symbol") == symbol)
        if tz != "UTC":
            ticks = ticks.filter(
                pl.col("time").dt.convert_time_zone(tz).dt.time().is_between(pl.time(9, 30), pl.time(16))
            )
        return as_times(ticks["time"]), ticks["price"].to_numpy()

    shares, sector = "America/New_York", "taq_sampleMultiTradeData.csv.gz"
    return {
        "IBM on SPY": {s.upper(): leg(f"lean_{s}_20131010_trade.zip", shares) for s in ("ibm", "spy")},
        "NZDUSD on EURUSD": {
            s.upper(): leg(f"lean_{s}_20140502_quote.zip", "UTC") for s in ("nzdusd", "eurusd")
        },
        "AAA on ETF": {s: leg(sector, shares, s) for s in ("AAA", "ETF")},
        "BBB on ETF": {s: leg(sector, shares, s) for s in ("BBB", "ETF")},
    }


def real_row(legs: dict[str, Leg]) -> str:
    fit = sv.covolatility(legs)
    _, returns = sampled_returns(legs, 120)
    cells = (
        fit.correlation[:, 0, 1].mean(),
        np.nanmean(live_correlation(legs, fit.time_ns)),
        *(hourly_realised_correlation(legs, seconds) for seconds in (1, 120, 300)),
        realised_correlation(returns),
        fit.covariance_per_second[:, 0, 1].sum() / fit.covariance_per_second[:, 1, 1].sum(),
        returns[0] @ returns[1] / (returns[1] @ returns[1]),
    )
    return " | ".join(f"{cell:.2f}" for cell in cells)


def _header(*names: str) -> str:
    return f"| {' | '.join(names)} |\n|{'---|' * len(names)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--ticks-dir", type=Path, default=os.environ.get("STREAMVOL_TICKS_DIR"))
    arguments = parser.parse_args()
    forms = ("hindsight: 0.2", "0.8", "RMSE", "band", "live: 0.2", "0.8", "RMSE")
    print(_header("day", *forms, "2-minute realised: 0.8"))
    for name, market in MARKETS.items():
        print(f"| {name} | {simulated_row(market, arguments.seeds)} |", flush=True)
    if arguments.ticks_dir:
        realised = ("hourly realised: 1 s", "2 min", "5 min", "whole day, 2 min")
        print("\n" + _header("pair", "hindsight", "live", *realised, "beta", "realised beta"))
        for name, legs in real_pairs(arguments.ticks_dir).items():
            print(f"| {name} | {real_row(legs)} |", flush=True)


if __name__ == "__main__":
    main()
