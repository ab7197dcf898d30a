"""Play ticks or bars through a live estimator, and score what it said against what followed."""

import math
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import stdtrit

from streamvol.core.inputs import Floats, Times
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.many import known_at
from streamvol.studies.realised import Realised, RealisedFromBars, Steps

BETTER, WORSE, LEVEL = "better", "worse", "no clear difference"
TOO_SHORT, TOO_THIN, TOO_COARSE = "too little trading", "too few ticks", "bars too long"
FEWEST_PERIODS = 6

_HALF_LIVES_SECONDS = (60, 120, 300, 900, 2_700, 10_800, 54_000)
_MOST_BATCHES = 30
_WORST_LOSS = 10.0
_FIGURES = (
    *("loss", "ewma_loss", "ewma_half_life_s", "loss_ratio", "loss_ratio_low", "loss_ratio_high"),
    *("spot_loss_ratio", "held_95", "held_99"),
)
SCORE_COLUMNS: dict[str, Any] = {
    "horizon_s": pl.Int64,
    "forecasts": pl.Int64,
    **dict.fromkeys(_FIGURES, pl.Float64),
    "verdict": pl.String,
}


class Said(NamedTuple):
    """What a subscriber would have heard."""

    variance_per_second: Floats
    """The newest estimate at each step; NaN before the first."""
    jumps: NDArray[np.void]
    forecasts: Floats
    """Indexed [start, horizon]: the variance, move_95 and move_99. NaN where there was none."""


def play(
    estimator: SpotVolatility,
    time_ns: Times,
    price: Floats,
    market: Realised,
    starts: Steps,
    horizons_s: list[int],
    bars: NDArray[np.void] | None = None,
) -> Said:
    """Ask for forecasts at each of `starts`, when the estimator has seen only the ticks or `bars` so far."""
    as_of, (estimates, _, jumps, _) = known_at(
        estimator, market.known_ns[starts], horizons_s, time_ns, price, bars
    )
    forecasts = np.stack([as_of.forecasts[name] for name in ("variance", "move_95", "move_99")], axis=-1)
    newest = np.searchsorted(estimates["time_ns"], market.known_ns, "right")
    return Said(np.r_[np.nan, estimates["variance_per_second"]][newest], jumps, forecasts)


def score_horizons(market: Realised, said: Said, starts: Steps, horizons_s: list[int]) -> pl.DataFrame:
    """One row of `SCORE_COLUMNS` for each horizon."""
    averages = np.array([market.moving_average(seconds)[starts] for seconds in _HALF_LIVES_SECONDS])
    warm = np.isfinite(averages[0] + said.variance_per_second[starts])
    rows = []
    for column, horizon_s in enumerate(horizons_s):
        steps = max(horizon_s // market.step_seconds, 1)
        scored = warm & market.followed_by(starts, steps)
        at = starts[scored]
        # Forecasts overlap, so they are worth only as many as fit side by side.
        periods = len(np.unique((at - at[:1]) // steps))
        row: dict[str, Any] = {"horizon_s": horizon_s, "forecasts": len(at)}
        if not market.can_measure(horizon_s):
            row["verdict"] = TOO_COARSE if isinstance(market, RealisedFromBars) else TOO_THIN
        elif periods < FEWEST_PERIODS:
            row["verdict"] = TOO_SHORT
        else:
            variance, move_95, move_99 = said.forecasts[scored, column].T
            realised, noise = market.variance_after(at, steps), market.noise(market.lag)
            loss = qlike(realised, variance / horizon_s + noise)
            spot_loss = qlike(realised, said.variance_per_second[at] + noise)
            ewma_losses = qlike(realised, averages[:, scored])
            best = int(ewma_losses.mean(axis=1).argmin())
            move = np.abs(market.log_price[at + steps] - market.log_price[at])
            row |= _compare(loss, ewma_losses[best], min(periods // 2, _MOST_BATCHES))
            row["ewma_half_life_s"] = _HALF_LIVES_SECONDS[best]
            row["spot_loss_ratio"] = spot_loss.mean() / ewma_losses[best].mean()
            row |= {"held_95": np.mean(move <= move_95), "held_99": np.mean(move <= move_99)}
        rows.append(row)
    return pl.DataFrame(rows, SCORE_COLUMNS)


def qlike(realised: Floats, forecast: Floats) -> Floats:
    """x − log x − 1 of their ratio. Bounded, so that no period rules; a missing forecast costs most."""
    ratio = np.maximum(realised / forecast, 0.01)
    return np.asarray(np.fmin(ratio - np.log(ratio) - 1, _WORST_LOSS))


def _compare(loss: Floats, ewma_loss: Floats, batches: int) -> dict[str, Any]:
    """The ratio of mean losses, with a 90% interval from how it scatters over consecutive batches."""
    ratio = float(loss.mean() / ewma_loss.mean())
    shares = loss / loss.sum() - ewma_loss / ewma_loss.sum()
    error = np.std([batch.sum() for batch in np.array_split(shares, batches)], ddof=1) * math.sqrt(batches)
    factor = math.exp(stdtrit(batches - 1, 0.95) * error)
    return {
        "loss": loss.mean(),
        "ewma_loss": ewma_loss.mean(),
        "loss_ratio": ratio,
        "loss_ratio_low": ratio / factor,
        "loss_ratio_high": ratio * factor,
        "verdict": BETTER if ratio * factor < 1 else WORSE if ratio / factor > 1 else LEVEL,
    }
