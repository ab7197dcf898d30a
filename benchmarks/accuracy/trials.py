"""All the scores of one set of fitted numbers, in a few seconds: the references are worked out only once.

Every score is a loss, so lower is better, and is meant to be compared as a ratio with another trial's.

- "spot", "5 min", "30 min", "first day": QLIKE on real series. "worst" is that of the worst series.
- "total", "first total", "forecast level", "bias": the factor by which a mean is off.
- "ranges", "band", "real band": the pinball loss of the ranges and of the 90% band.
- "flags", "false", "missed", "missed simulated": 1 + the rate of flags, or the share of jumps missed.
- "chance flags", "missed at releases": the same, on simulated feeds that repeat their price, or have news.
- "delay": the mean wait for a flag.
- "between jumps", and the names of simulated shapes: the squared error of the variance.
"""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
import polars as pl

import streamvol as sv
from benchmarks.accuracy import real_jumps, simulated
from benchmarks.accuracy.days import DAY_SECONDS, SHAPES, TICKS, TIME_NS, VARIANCE_PER_DAY, days
from benchmarks.accuracy.false_jumps import Feed
from benchmarks.accuracy.weeks import FITTED
from streamvol.core.compiling import kernel
from streamvol.core.events import FORECAST_COLUMNS, JUMP_COLUMNS
from streamvol.estimators.live import clock_time
from streamvol.estimators.live.forecast import ALWAYS_OPEN
from streamvol.estimators.live.kernel import NEW_JUMP, take
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.studies import band_check
from streamvol.studies.qlike import qlike
from streamvol.studies.realised import STEP_SECONDS, RealisedFromTicks

Scores = dict[str, float]
Case = Callable[[], Scores]
"""Runs the estimator on one series, or on one kind of simulated day."""

_HORIZON_MINUTES = (5, 30)
_HALF_LIFE_MINUTES = (1, 2, 5, 15, 45, 180, 900)
_MINUTE_STEPS = 60 // STEP_SECONDS
_SIMULATED_DAYS = 60
_CALENDARS = {"America/New_York": "XNYS", "America/Sao_Paulo": "BVMF", "Asia/Taipei": "XTAI"}  # of shares
_JUMP_TICKS = 2_003
_CHANCE_DAYS, _RELEASE_JUMP = 10, 2.2e-4
_JUMPS = np.exp(np.cumsum([0, 5e-4, -5e-4, 1e-3, -5e-4, 5e-3, -1e-3, 5e-4]))[np.arange(TICKS) // _JUMP_TICKS]


class Heard(NamedTuple):
    """What was known at each of some times: NaN in warm-up. `forecasts` has a column for each horizon."""

    variance_per_second: np.ndarray
    band_factor: np.ndarray
    forecasts: np.ndarray
    jumps: np.ndarray


def play(time_ns, price, at_ns, tz="UTC", horizon_minutes=(), calendar=None) -> Heard:
    spots, jumps = np.full((2, len(at_ns)), np.nan), np.empty(len(price) // 8 + 1, JUMP_COLUMNS)
    forecasts = np.zeros((len(at_ns), len(horizon_minutes)), FORECAST_COLUMNS)
    forecasts["horizon_s"], forecasts["variance"] = np.multiply(horizon_minutes, 60), np.nan
    states, room = sv.SpotVolatility(tz=tz, calendar=calendar)._state.rows, clock_time.Scratch().rows
    count = _play(states, room, time_ns, price, at_ns, ALWAYS_OPEN, spots, forecasts, jumps)
    return Heard(*spots, forecasts, jumps[:count])


@kernel
def _play(states, room, time_ns, price, at_ns, open_spans, spots, forecasts, jumps):
    state, asked, count = states[0], 0, 0
    for i in range(len(price) + 1):
        while asked < len(at_ns) and (i == len(price) or at_ns[asked] <= time_ns[i]):
            if clock_time.forecast_into(
                state.clock_time, room[0], at_ns[asked], open_spans, forecasts[asked]
            ):
                estimate = state.emitter.estimate
                spots[0, asked] = estimate.variance_per_second
                spots[1, asked] = estimate.volatility_high / estimate.volatility
            asked += 1
        if i < len(price) and take(state, time_ns[i], price[i], math.log(price[i]), 0) & NEW_JUMP:
            jumps[count] = state.emitter.jump
            count += 1
    return count


class Series:
    """Weeks of one instrument's ticks, and what followed every fifth minute of them."""

    def __init__(self, path: Path, tz: str, asset: str) -> None:
        self.calendar = _CALENDARS.get(tz) if asset == "equity" else None
        ticks = pl.read_parquet(path)
        self.tz, self.time_ns = tz, ticks["time"].cast(pl.Int64).to_numpy().copy()
        self.price = ticks["price"].cast(pl.Float64).to_numpy().copy()
        market = RealisedFromTicks(self.time_ns, self.price, None)
        at = np.flatnonzero(market.end_ns % (300 * 10**9) == 120 * 10**9)
        self.at_ns, self.hours = market.end_ns[at], len(market.end_ns) * STEP_SECONDS / 3_600
        dates = pl.Series(self.at_ns).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(tz).dt.date()
        self.day = dates.rle_id().to_numpy()
        self.busy = market.is_busy
        self.mean_variance = np.nanmean(market.squares(market.long_lag))
        averages = [market.moving_average(60 * minutes)[at] for minutes in _HALF_LIFE_MINUTES]
        self.ahead = {}
        """By horizon: which times count, the variance and move that followed, and the best EWMA's loss."""
        for minutes in _HORIZON_MINUTES[not self.busy :]:
            steps = minutes * _MINUTE_STEPS
            scored = market.followed_by(at, steps) & (self.day >= 2)
            move = np.abs(market.log_price[at[scored] + steps] - market.log_price[at[scored]])
            realised = market.variance_after(at[scored], steps)
            rival = min(qlike(realised, average[scored]).mean() for average in averages)
            self.ahead[minutes] = scored, realised, move, rival
        self.planted = real_jumps.plant(
            self.time_ns, self.price, real_jumps.bars_of(self.time_ns, self.price), np.random.default_rng(0)
        )

    def weeks(self) -> Scores:
        heard = play(self.time_ns, self.price, self.at_ns, self.tz, _HORIZON_MINUTES)
        total = np.nanmean(heard.variance_per_second) + np.sum(heard.jumps["size"] ** 2) / self.hours / 3_600
        scores = {"total": _distance(total / self.mean_variance), "ranges": 1.0}
        for minutes, (scored, realised, move, rival) in self.ahead.items():
            rows = heard.forecasts[scored, _HORIZON_MINUTES.index(minutes)]
            forecast = rows["variance"] / (60 * minutes)
            scores[f"{minutes} min"] = scores[f"worst {minutes} min"] = (
                qlike(realised, forecast).mean() / rival
            )
            scores["forecast level"] = _distance(np.mean(np.minimum(realised / forecast, 10)))
            pinball = _pinball(move, rows["move_95"], 0.95) * _pinball(move, rows["move_99"], 0.99)
            scores["ranges"] *= pinball ** (0.5 / len(self.ahead))
            if minutes == 5:
                scores["spot"] = qlike(realised, heard.variance_per_second[scored]).mean() / rival
        return scores | {"flags": 1 + len(heard.jumps) / self.hours}

    def first_days(self) -> Scores:
        """Each day meets a new estimator, whose loss counts from its 30th minute on."""
        if not self.busy:
            return {}
        held, (scored, realised, *_) = np.full(len(self.at_ns), np.nan), self.ahead[5]
        for day in range(2, self.day[-1] + 1):
            own = np.flatnonzero(self.day == day)
            ticks = slice(*np.searchsorted(self.time_ns, self.at_ns[own[[0, -1]]] - [300 * 10**9, 0]))
            asked = self.time_ns[ticks], self.price[ticks], self.at_ns[own]
            held[own] = play(*asked, self.tz, calendar=self.calendar).variance_per_second
        warm = np.isfinite(held[scored])
        known = warm & (np.arange(len(held)) - self.day.searchsorted(self.day) >= 6)[scored]
        return {
            "first day": qlike(realised[known], held[scored][known]).mean(),
            "first total": _distance(held[scored][warm].mean() / realised[warm].mean()),
        }

    @cached_property
    def _reference(self) -> band_check.Band:
        return band_check.reference(self.time_ns, self.price, self.at_ns, EstimatorSettings(tz=self.tz))

    def band(self) -> Scores:
        if not self.busy:
            return {}
        heard = play(self.time_ns[::2].copy(), self.price[::2].copy(), self.at_ns, self.tz)
        live = band_check.Band.of(heard.variance_per_second, heard.band_factor)
        return {"real band": _pinball(*band_check.misses(live, self._reference), 0.9)}

    def jumps(self) -> Scores:
        price, start_ns = self.planted
        waits = real_jumps.delays(
            self.time_ns, play(self.time_ns, price, self.at_ns[:0], self.tz).jumps, start_ns
        )
        caught = waits[np.isfinite(waits)]
        return {"missed": 2 - len(caught) / len(waits)} | ({"delay": caught.mean()} if self.busy else {})


def _distance(ratio: float) -> float:
    return max(ratio, 1 / ratio)


def _pinball(move: np.ndarray, bound: np.ndarray, share: float) -> float:
    """The loss that is least when `bound` holds that share of the moves."""
    return float(np.mean((move - bound) * (share - (move <= bound))))


def _simulated(seed: int) -> Iterator[Case]:
    at = simulated.SCORED[::50]

    def live(shape, prices, truths) -> Scores:
        heard = [play(TIME_NS, price, TIME_NS[at] + 1) for price in prices]
        variance = np.array([each.variance_per_second for each in heard]) * DAY_SECONDS
        miss, width = np.abs(np.log(variance / truths)) / 2, np.log([each.band_factor for each in heard])
        flags = 1 + np.mean([len(each.jumps) for each in heard])
        return {
            shape: np.mean((variance - truths) ** 2),
            "band": _pinball(miss, width, 0.9),
            "false": flags,
        }

    def bias(prices) -> Scores:
        level = np.mean([play(TIME_NS, price, TIME_NS[at] + 1)[0] for price in prices])
        return {"bias": _distance(level * DAY_SECONDS / VARIANCE_PER_DAY)}

    def with_jumps(prices, truths) -> Scores:
        heard = [play(TIME_NS, price, TIME_NS[at] + 1) for price in prices]
        caught = sum(np.sum(each.jumps["detected_tick"] % _JUMP_TICKS < 100) for each in heard)
        variance = np.array([each.variance_per_second for each in heard]) * DAY_SECONDS
        missed = 2 - caught / (len(prices) * (TICKS // _JUMP_TICKS))
        return {"missed simulated": missed, "between jumps": np.mean((variance - truths) ** 2)}

    for shape in SHAPES:
        made = list(days(shape, _SIMULATED_DAYS, seed))
        prices = [day.prices() for day in made]
        truths = np.array([day.variance_per_day[at] for day in made])
        yield partial(live, shape, prices, truths)
        if shape == "Heston":
            yield partial(with_jumps, [price * _JUMPS for price in prices], truths)
    for observe in simulated.MICROSTRUCTURES.values():
        yield partial(bias, [observe(day) for day in days("constant", _SIMULATED_DAYS // 2, seed)])


def _other_jumps(seed: int) -> Iterator[Case]:
    def chance(time_ns, price) -> Scores:
        return {"chance flags": 1 + len(sv.SpotVolatility().update_many(time_ns, price).jumps) / _CHANCE_DAYS}

    def at_releases(time_ns, price) -> Scores:
        at = np.arange(_JUMP_TICKS, len(price), _JUMP_TICKS)
        news = pl.DataFrame({"time": time_ns[at].astype("datetime64[ns]"), "name": "A", "importance": 3})
        price = price * np.exp(_RELEASE_JUMP * at.searchsorted(np.arange(len(price)), "right"))
        jumps = sv.SpotVolatility(news=news).update_many(time_ns, price).jumps
        return {"missed at releases": 2 - np.isfinite(real_jumps.delays(time_ns, jumps, time_ns[at])).mean()}

    yield partial(chance, *Feed(repeat_share=0.9, tick_size=0.01).ticks(_CHANCE_DAYS, seed))
    yield partial(at_releases, *Feed().ticks(_CHANCE_DAYS, seed))


def _hindsight(seed: int) -> Iterator[Case]:
    def error(shape, prices, truths) -> Scores:
        fits = [sv.estimate(TIME_NS, price) for price in prices]
        variance = np.array([fit.variance_per_second for fit in fits]) * DAY_SECONDS
        width = np.log([fit.volatility_high[::50] / fit.volatility[::50] for fit in fits])
        band = _pinball(np.abs(np.log(variance[:, ::50] / truths[:, ::50])) / 2, width, 0.9)
        return {f"hindsight {shape}": np.mean((variance - truths) ** 2), "hindsight band": band}

    kinds = (
        ("Heston", 2e-4, 1),
        ("Heston", 2e-3, 1),
        ("Heston", 2e-4, _JUMPS),
        ("step", 2e-4, 1),
        ("burst", 2e-4, 1),
    )
    for shape, noise_sd, jumps in kinds:
        made = list(days(shape, _SIMULATED_DAYS // 2, seed))
        truths = np.array([day.variance_per_day for day in made])
        yield partial(error, shape, [day.prices(noise_sd) * jumps for day in made], truths)


_SPOT = "weeks", "first days", "simulated", "hindsight"
SEEN_BY = {
    **dict.fromkeys(("forecast", "profile", "ranges"), ("weeks",)),
    **dict.fromkeys(("coarse", "trend", "levels", "bounce", "intensity"), ("weeks", "first days")),
    "band": ("band",),
    "hindsight": ("hindsight",),
    **dict.fromkeys(("thresholder", "blocks", "calibration"), _SPOT),
    **dict.fromkeys(("thresholds", "waits", "scan"), (*_SPOT, "jumps")),
}
"""The parts of the record that are fitted here, in order, and the kinds of case that each bears on."""


class Bench:
    """One half of the data: the real series that are fitted on or those left out, and days of its own."""

    def __init__(self, folder: Path, *, left_out: bool) -> None:
        index = json.loads((folder / "index.json").read_text())
        own = [name for name in index if (name.split("_")[0] not in FITTED) == left_out]
        series = [Series(folder / f"{name}.parquet", index[name]["tz"], index[name]["asset"]) for name in own]
        self.cases: dict[str, list[Case]] = {
            "weeks": [each.weeks for each in series],
            "first days": [each.first_days for each in series],
            "band": [each.band for each in series],
            "jumps": [*(each.jumps for each in series), *_other_jumps(seed=100 + left_out)],
            "simulated": list(_simulated(seed=100 + left_out)),
            "hindsight": list(_hindsight(seed=100 + left_out)),
        }

    def scores(self, changed: Iterable[str] = SEEN_BY) -> Scores:
        """Each score's geometric mean, or its worst, over the cases that these numbers bear on."""
        kinds = {kind for name in changed for kind in SEEN_BY[name.partition(".")[0]]}
        found = defaultdict(list)
        for kind in filter(kinds.__contains__, self.cases):
            for case in self.cases[kind]:
                for name, loss in case().items():
                    found[name].append(loss)
        return {name: (max if "worst" in name else geometric_mean)(found[name]) for name in found}


def ratios(scores: Scores, before: Scores) -> Scores:
    return {name: loss / before[name] for name, loss in scores.items()}
