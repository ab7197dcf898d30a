"""Play ticks or bars through a live estimator, and score what it said against what followed."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import stdtrit

from streamvol.core.horizons import CLOSE, Horizon
from streamvol.core.inputs import Floats, Times
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.forecast import MARKED_SECONDS
from streamvol.estimators.live.many import known_at
from streamvol.studies.qlike import qlike
from streamvol.studies.realised import Realised, RealisedFromBars, RealisedFromTicks, Steps
from streamvol.studies.seasonal_har import SeasonalHar

BETTER, WORSE, LEVEL = "better", "worse", "no clear difference"
TOO_SHORT, TOO_THIN, TOO_COARSE = "too little trading", "too few ticks", "bars too long"
FEWEST_PERIODS = 6

_HALF_LIVES_SECONDS = (60, 120, 300, 900, 2_700, 10_800, 54_000)
_MOST_BATCHES = 30
_LAST_TRADE_NS = 60 * 10**9  # So long before the close, a last price will do for the closing one.
_FIGURES = (
    *("loss", "ewma_loss", "ewma_half_life_s", "loss_ratio", "loss_ratio_low", "loss_ratio_high"),
    *("spot_loss_ratio", "har_loss", "har_loss_ratio", "held_95", "held_99"),
)
LUMPS = ("opens", "releases")
SCORE_COLUMNS: dict[str, Any] = {
    "horizon_s": pl.Int64,
    "forecasts": pl.Int64,
    **dict.fromkeys(_FIGURES, pl.Float64),
    **{kind + end: pl.Float64 if end else pl.Int64 for kind in LUMPS for end in ("", "_held_95", "_held_99")},
    "verdict": pl.String,
}


class Lump(NamedTuple):
    """Forecasts that are asked for just before some lumps of variance, each from the price of a step."""

    steps: Steps
    asked_ns: Times
    firsts: Steps
    """From these on, no pause may lie in the horizon."""


def find_lumps(market: Realised, estimator: SpotVolatility, scored: NDArray[np.bool_]) -> list[Lump]:
    """One for each of `LUMPS`. The releases are those of the calendar's highest importance."""
    opens = market.opens(estimator.settings.hours())
    opens, releases = opens[scored[opens]], np.empty(0, np.intp)
    if news := estimator.news:
        importance = news.rows["importance"]
        steps, found = market.step_before(news.time_s[importance == importance.max()] * 10**9)
        releases = np.unique(steps[found & scored[steps]])
    return [
        Lump(opens - 1, market.opened_ns(opens) - 1, opens),
        Lump(releases, market.known_ns[releases], releases),
    ]


class Said(NamedTuple):
    """What a subscriber would have heard."""

    variance_per_second: Floats
    """The newest estimate at each step; NaN before the first."""
    jumps: NDArray[np.void]
    """With their settled sizes."""
    forecasts: Floats
    """Indexed [start, horizon]: the variance, move_95, move_99 and horizon_s. NaN where there was none."""
    lumps: Sequence[tuple[Lump, Floats]] = ()
    """The same for each of `LUMPS`."""


def play(
    estimator: SpotVolatility,
    time_ns: Times,
    price: Floats,
    market: Realised,
    starts: Steps,
    horizons_s: Sequence[Horizon],
    bars: NDArray[np.void] | None = None,
    lumps: Sequence[Lump] = (),
) -> Said:
    """Ask for forecasts at each of `starts`, when the estimator has seen only the ticks or `bars` so far."""
    asked = [market.known_ns[starts], *(lump.asked_ns for lump in lumps)]
    at_ns, places = np.unique(np.concatenate(asked), return_inverse=True)
    as_of, (estimates, _, jumps, _, settled, _) = known_at(estimator, at_ns, horizons_s, time_ns, price, bars)
    _, flags, ends = np.intersect1d(jumps["seq"], settled["seq"], return_indices=True)
    jumps["size"][flags] = settled["size"][ends]
    forecasts = np.stack(
        [as_of.forecasts[name] for name in ("variance", "move_95", "move_99", "horizon_s")], axis=-1
    )
    newest = np.searchsorted(estimates["time_ns"], market.known_ns, "right")
    ordinary, *at_lumps = np.split(
        forecasts[places], np.cumsum([len(each) for each in asked[:-1]], dtype=int)
    )
    spot = np.r_[np.nan, estimates["variance_per_second"]][newest]
    return Said(spot, jumps, ordinary, list(zip(lumps, at_lumps, strict=True)))


def score_horizons(
    market: Realised, said: Said, starts: Steps, horizons_s: Sequence[Horizon], zone: str = "UTC"
) -> pl.DataFrame:
    """One row of `SCORE_COLUMNS` for each horizon."""
    averages = np.array([market.moving_average(seconds)[starts] for seconds in _HALF_LIVES_SECONDS])
    warm = np.isfinite(averages[0] + said.variance_per_second[starts])
    steps: int | Steps
    rows, har = [], SeasonalHar(market, zone)
    for column, horizon in enumerate(horizons_s):
        forecasts = said.forecasts[:, column]
        if horizon == CLOSE:
            scored, steps, periods = _until_close(market, starts, forecasts[:, 3], warm)
            horizon_s: Any = forecasts[scored, 3]
        else:
            horizon_s, steps = int(horizon), max(int(horizon) // market.step_seconds, 1)
            scored = warm & market.followed_by(starts, steps)
            # Forecasts overlap, so they are worth only as many as fit side by side.
            periods = len(np.unique((starts[scored] - starts[scored][:1]) // steps))
        at = starts[scored]
        row: dict[str, Any] = {"horizon_s": None if horizon == CLOSE else horizon_s, "forecasts": len(at)}
        if horizon != CLOSE and not market.can_measure(horizon_s):
            row["verdict"] = TOO_COARSE if isinstance(market, RealisedFromBars) else TOO_THIN
        elif periods < FEWEST_PERIODS:
            row["verdict"] = TOO_SHORT
        else:
            variance, move_95, move_99 = forecasts[scored, :3].T
            realised, noise = market.variance_after(at, steps), market.noise(market.lag)
            loss = qlike(realised, variance / horizon_s + np.maximum(noise, _repeated_bounce(market, steps)))
            spot_loss = qlike(realised, said.variance_per_second[at] + noise)
            ewma_losses = qlike(realised, averages[:, scored])
            best = int(ewma_losses.mean(axis=1).argmin())
            move = np.abs(market.log_price[at + steps] - market.log_price[at])
            row |= _compare(loss, ewma_losses[best], min(periods // 2, _MOST_BATCHES))
            row["ewma_half_life_s"] = _HALF_LIVES_SECONDS[best]
            row["spot_loss_ratio"] = spot_loss.mean() / ewma_losses[best].mean()
            row["har_loss"] = qlike(realised, har.forecast(at, steps, realised)).mean()
            row["har_loss_ratio"] = loss.mean() / row["har_loss"]
            row |= {"held_95": np.mean(move <= move_95), "held_99": np.mean(move <= move_99)}
            for kind, (lump, before) in zip(LUMPS, said.lumps, strict=False):
                row |= _held_across(market, kind, lump, before[:, column])
        rows.append(row)
    return pl.DataFrame(rows, SCORE_COLUMNS)


def _repeated_bounce(market: Realised, steps: int | Steps) -> Floats | float:
    """Where most of the realised variance is bounce: what that adds to it, and not to a long forecast."""
    long = MARKED_SECONDS // market.step_seconds
    if not isinstance(market, RealisedFromTicks) or market.is_busy or np.max(steps) <= long:
        return 0.0
    fall = market.mean_square(market.lag) - market.mean_square(long)
    counts = (steps > long) & (fall > market.mean_square(market.lag) / 2)
    return np.where(counts, fall * (1 - market.lag / steps) / (1 - market.lag / long), 0.0)


def _until_close(
    market: Realised, starts: Steps, horizon_s: Floats, warm: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], Steps, int]:
    """Which starts trading follows up to the close, the steps of each of those, and the number of closes."""
    close_ns = market.known_ns[starts] + 1 + _in_ns(horizon_s)
    ends, is_reached = market.step_before(close_ns)
    is_reached |= close_ns - market.end_ns[ends] <= _LAST_TRADE_NS
    steps = ends - starts
    scored = (
        warm
        & is_reached
        & market.followed_by(starts, steps)
        & market.can_measure(steps * market.step_seconds)
    )
    return scored, steps[scored], len(np.unique(ends[scored]))


def _in_ns(seconds: Floats) -> Times:
    """To the microsecond, and none for NaN."""
    return np.rint(np.nan_to_num(seconds) * 1e6).astype(np.int64) * 1_000


def _held_across(market: Realised, kind: str, lump: Lump, forecasts: Floats) -> dict[str, Any]:
    ends, is_reached = market.step_before(lump.asked_ns + 1 + _in_ns(forecasts[:, 3]))
    scored = is_reached & market.followed_by(lump.firsts, ends - lump.firsts) & np.isfinite(forecasts[:, 0])
    move = np.abs(market.log_price[ends] - market.log_price[lump.steps])[scored]
    held = (move[:, None] <= forecasts[scored, 1:3]).mean(axis=0) if len(move) else (None, None)
    return {kind: len(move), f"{kind}_held_95": held[0], f"{kind}_held_99": held[1]}


def _compare(loss: Floats, ewma_loss: Floats, batches: int) -> dict[str, Any]:
    """The ratio of mean losses, with a 90% interval from how it scatters over consecutive batches."""
    ratio = float(loss.mean() / ewma_loss.mean())
    shares = loss / loss.sum() - ewma_loss / ewma_loss.sum()
    size, longer = divmod(len(shares), batches)
    firsts = np.arange(batches) * size + np.arange(batches).clip(max=longer)
    error = np.add.reduceat(shares, firsts).std(ddof=1) * math.sqrt(batches)
    factor = math.exp(stdtrit(batches - 1, 0.95) * error)
    return {
        "loss": loss.mean(),
        "ewma_loss": ewma_loss.mean(),
        "loss_ratio": ratio,
        "loss_ratio_low": ratio / factor,
        "loss_ratio_high": ratio * factor,
        "verdict": BETTER if ratio * factor < 1 else WORSE if ratio / factor > 1 else LEVEL,
    }
