"""How the live estimates, forecasts and flags did on a series of ticks or bars."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import polars as pl

from streamvol.core.durations import format_duration
from streamvol.core.horizons import (
    CLOSE,
    AnyHorizon,
    Horizon,
    as_horizon,
    format_horizon,
    in_order,
    one_or_many,
)
from streamvol.core.inputs import Times
from streamvol.core.keywords import checks_keywords
from streamvol.core.results import as_pandas
from streamvol.core.rolls import as_rolls
from streamvol.core.tables import counted, frame_of
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.studies import scoring
from streamvol.studies.band_check import band_held
from streamvol.studies.realised import Realised, RealisedFromTicks, Steps, measure
from streamvol_connectors.errors import InputError, check_choice

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

HORIZONS_S = (300, 900, 1_800, 3_600)
Table = Literal["horizons", "days"]

_LEARNING_DAYS, _FEWEST_SCORED_DAYS = 2, 2
_ENOUGH_FORECASTS = 100
_MINUTE_NS = 60 * 10**9
_REASONS = {
    scoring.TOO_SHORT: f"fewer than {scoring.FEWEST_PERIODS} such periods follow the warm-up without a pause",
    scoring.TOO_THIN: "the ticks are too few or too noisy to measure a variance over so short a time",
    scoring.TOO_COARSE: "that is no whole number of bars, or too few to measure a variance",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation:
    """What a live estimator said, beside what followed and beside a moving average."""

    horizons: pl.DataFrame
    """One row per horizon, with these columns.

    - `forecasts`: how many were scored.
    - `loss`, `ewma_loss`, `har_loss`: the mean losses. `ewma_half_life_s` is the EWMA's best half-life.
    - `loss_ratio`, `har_loss_ratio`: our loss over each rival's. `loss_ratio_low` and `loss_ratio_high` bound
      the former's 90% interval, and `spot_loss_ratio` takes the spot estimate as the forecast.
    - `held_95`, `held_99`: the share of moves within `move_95` and `move_99`.
    - `opens`, `opens_held_95`, `opens_held_99`: the same for forecasts made just before an open.
    - `releases`, `releases_held_95`, `releases_held_99`: the same before the most important releases.
    - `verdict`: `better` or `worse` if the interval excludes 1, or else `no clear difference`. A horizon that
      cannot be scored has `too little trading`, `too few ticks` or `bars too long`.
    """
    days: pl.DataFrame
    """One row per date: the estimated and the jumps' variance beside the realised, and the flags."""
    learning_days: int
    """The first days, on which forecasts were not scored since the daily profile had yet to be learned."""
    unit: Literal["tick", "bar"] = "tick"
    band_held: float = np.nan
    """How often the 90% band held. NaN for bars, for under a tick in 5 s, and for the paper's method."""

    @property
    def total_ratio(self) -> float:
        """The estimated variance with that of the flagged jumps, over the realised variance. 1 is right."""
        kinds = "estimated", "jump", "realised"
        estimated, jumps, realised = (float(self.days[f"{kind}_variance"].sum()) for kind in kinds)
        return (estimated + jumps) / realised if realised > 0 else np.nan

    @property
    def jumps_per_day(self) -> float:
        """Flags for each date with trading."""
        return float(self.days["jumps"].sum()) / len(self.days)

    def summary(self) -> str:
        """The verdict in words, one finding a line."""
        hours, jumps = float(self.days["trading_seconds"].sum()) / 3_600, int(self.days["jumps"].sum())
        lines = [
            f"in {hours:,.1f} hours of {self.unit}s on {counted(len(self.days), 'day')}, estimates and jumps "
            f"add up to {self.total_ratio:.2f} of the realised variance",
            f"{counted(jumps, 'jump')} flagged: {self.jumps_per_day:.1f} a day, {jumps / hours:.2f} an hour",
            *self._band_in_words(),
            *map(_in_words, self.horizons.iter_rows(named=True)),
        ]
        if self.learning_days < _LEARNING_DAYS:
            lines.append(
                "forecasts had little or no daily profile to go by, and the rivals gain most from hindsight "
                f"on a short series; a week of {self.unit}s or more gives a fairer verdict"
            )
        return "\n".join(lines)

    def _band_in_words(self) -> list[str]:
        held = f"the 90% band held {self.band_held:.1%} of the time, against a fit of other ticks"
        return [] if np.isnan(self.band_held) else [held]

    def to_polars(self, table: Table = "horizons") -> pl.DataFrame:
        """The rows of `horizons`, with the figures of the whole series on each; or those of `days`."""
        check_choice("table", table, ("horizons", "days"))
        if table == "days":
            return self.days
        names = "total_ratio", "band_held", "jumps_per_day"
        whole = frame_of({name: np.full(len(self.horizons), getattr(self, name)) for name in names})
        *scores, verdict = self.horizons
        return pl.DataFrame([*scores, *whole, verdict])

    def to_pandas(self, table: Table = "horizons") -> "pd.DataFrame":
        """The same, indexed by horizon or by date."""
        return as_pandas(self.to_polars(table), None, "date" if table == "days" else "horizon_s")

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw the losses, the ranges, the totals and the flags. Save the figure if `path` is given."""
        return plot_evaluations({"": self}, path)

    def __repr__(self) -> str:
        scored = self.horizons.drop_nulls("loss_ratio").select("horizon_s", "loss_ratio").head(4).rows()
        losses = ", ".join(f"{ratio:.2f} at {format_horizon(seconds or CLOSE)}" for seconds, ratio in scored)
        return f"<Evaluation of {counted(len(self.days), 'day')}: loss over an EWMA's {losses or 'unknown'}>"


def plot_evaluations(evaluations: Mapping[str, Evaluation], path: str | Path | None) -> "Figure":
    from streamvol.plots.evaluation import plot_scores

    return plot_scores({symbol: (each.to_polars(), each.days) for symbol, each in evaluations.items()}, path)


@checks_keywords
def evaluate(
    time_ns: Any,
    price: Any = None,
    *,
    horizons_s: Iterable[AnyHorizon] = HORIZONS_S,
    method: Literal["adaptive", "asve"] = "adaptive",
    calendar: str | None = None,
    trading_hours: str | None = None,
    tz: str | None = None,
    seconds_per_year: float | None = None,
    false_jumps_per_day: float = EstimatorSettings.false_jumps_per_day,
    block_ticks: int | None = None,
    news: Any = None,
    rolls: Any = None,
    symbol: str = "",
) -> Evaluation:
    """Play one instrument's ticks or bars through a live estimator, and score what it said.

    Forecasts are made every five minutes, or every minute in a short series, and none spans a pause. The
    first two days only teach the daily profile, as long as two are left. The loss is QLIKE, x − log x − 1 of
    the realised variance over the forecast, at most 10. Both rivals are tuned in hindsight, which favours
    them. One is an EWMA with the best of seven half-lives, from a minute to 15 hours. The other is a HAR
    model of five half-lives, with the daily profile of earlier days taken out.

    The realised variance owes nothing to the estimator. Log prices are rid of bad prints by a rolling median,
    and averaged over 5 s. Returns span the shortest time from 30 s to 5 minutes that the bid-ask bounce
    hardly inflates. Totals use 2 minutes, or 5 for bars and thin series. Keywords other than these are as for
    `SpotVolatility`.

    Args:
        time_ns: A column of times, or all the data in one Series or frame, as for `estimate`.
        price: A column of prices.
        horizons_s: Those of the forecasts, in whole minutes from 60 to 86,400 seconds, or "close". By
            default 5, 15, 30 and 60 minutes. The close's row has a null `horizon_s`.
        rolls: The times of splits and contract rolls, whose steps are taken out of the prices.

    Raises:
        InputError: If the ticks are too few for any estimate.
    """
    estimator = SpotVolatility(
        symbol,
        method=method,
        calendar=calendar,
        trading_hours=trading_hours,
        tz=tz,
        seconds_per_year=seconds_per_year,
        false_jumps_per_day=false_jumps_per_day,
        block_ticks=block_ticks,
        news=news,
    )
    horizons = checked_horizons(horizons_s)
    market, times, prices, bars = measure(
        time_ns, price, estimator.settings, as_rolls(rolls, estimator.settings.zone)
    )
    unit: Literal["tick", "bar"] = "tick" if bars is None else "bar"
    zone = estimator.settings.zone.key
    dates = market.dates(zone)
    day = np.cumsum(np.diff(dates, prepend=dates[0]) != 0)
    learning_days = min(max(int(day[-1]) + 1 - _FEWEST_SCORED_DAYS, 0), _LEARNING_DAYS)
    scored = day >= learning_days
    starts, lumps = (
        _starts(market.end_ns, scored & market.traded),
        scoring.find_lumps(market, estimator, scored),
    )
    said = scoring.play(estimator, times, prices, market, starts, horizons, bars, lumps)
    if np.isnan(said.variance_per_second).all():
        raise InputError(
            f"the estimator was {estimator.warm_up:.0%} through its warm-up after "
            f"{counted(len(times), unit)}, so there is nothing to evaluate; give more {unit}s"
        )
    held = np.nan
    if isinstance(market, RealisedFromTicks) and market.is_busy and method == "adaptive" and len(starts):
        held = band_held(times, prices, market.known_ns[starts], estimator.settings, symbol, estimator.news)
    return Evaluation(
        horizons=scoring.score_horizons(market, said, starts, horizons, zone),
        days=_daily_totals(market, said, dates),
        learning_days=learning_days,
        unit=unit,
        band_held=held,
    )


def checked_horizons(horizons_s: Any) -> tuple[Horizon, ...]:
    """The distinct horizons, in order."""
    given = one_or_many(horizons_s)
    with suppress(InputError):
        horizons = in_order(map(as_horizon, given))
        if horizons and all(each == CLOSE or each in range(60, 86_401, 60) for each in horizons):
            return horizons
    raise InputError(
        f"horizons must be whole minutes, from 60 to 86,400 seconds, or close, not {given!r:.60}"
    )


def _starts(end_ns: Times, scored: Any) -> Steps:
    """Every five minutes, a minute past, so as not to begin on the news; in a short series, every minute."""
    starts = np.flatnonzero(scored & (end_ns % (5 * _MINUTE_NS) == _MINUTE_NS))
    return starts if len(starts) >= _ENOUGH_FORECASTS else np.flatnonzero(scored & (end_ns % _MINUTE_NS == 0))


def _daily_totals(market: Realised, said: scoring.Said, dates: Times) -> pl.DataFrame:
    """Over the steps that had an estimate. With bars, a mean fills in for the returns that a pause cuts."""
    step_s = market.step_seconds
    at = np.searchsorted(market.known_ns, said.jumps["time_ns"]).clip(max=len(dates) - 1)
    steps = np.flatnonzero(market.traded & ~np.isnan(said.variance_per_second))
    days, day = np.unique(dates[steps], return_inverse=True)

    def total(values: Any = None) -> Any:
        return np.bincount(day, None if values is None else values[steps], len(days))

    squares, seconds = market.total_squares(), total() * step_s
    estimated = total(said.variance_per_second) * step_s
    jump_variance = total(np.bincount(at, said.jumps["size"] ** 2, len(dates)))
    with np.errstate(invalid="ignore", divide="ignore"):
        realised = (total(np.nan_to_num(squares)) / total(~np.isnan(squares))).clip(0) * seconds
        ratio = np.where(realised > 0, (estimated + jump_variance) / realised, np.nan)
    columns = {
        "date": pl.Series(days, dtype=pl.Int32).cast(pl.Date),
        "trading_seconds": seconds,
        "estimated_variance": estimated,
        "jump_variance": jump_variance,
        "realised_variance": realised,
        "jumps": total(np.bincount(at, minlength=len(dates))).astype(np.int64),
        "total_ratio": ratio,
    }
    return frame_of(columns)


def _in_words(row: dict[str, Any]) -> str:
    ahead = f"{format_duration(row['horizon_s'])} ahead" if row["horizon_s"] else "to the close"
    if row["verdict"] in _REASONS:
        return f"{ahead}: not scored, since {_REASONS[row['verdict']]}"
    return (
        f"{ahead}: {row['loss_ratio']:.2f} of the best EWMA's loss ({row['verdict']}) "
        f"and {row['har_loss_ratio']:.2f} of a seasonal HAR's; "
        f"the 95% range held {row['held_95']:.1%} of the time, and the 99% range {row['held_99']:.1%}"
    ) + "".join(
        f"; {where} {counted(row[kind], kind[:-1])}, "
        f"{row[f'{kind}_held_95']:.1%} and {row[f'{kind}_held_99']:.1%}"
        for kind, where in zip(scoring.LUMPS, ("across", "at"), strict=True)
        if row[kind]
    )
