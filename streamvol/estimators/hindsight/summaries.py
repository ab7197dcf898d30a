"""Shorter tables of a fit than one row per tick."""

import numpy as np
import polars as pl

from streamvol.estimators.hindsight.fit import Fit
from streamvol.estimators.hindsight.sessions import find_sessions

_UTC = pl.Datetime("ns", "UTC")


def thinned(fit: Fit, seconds: float) -> pl.DataFrame:
    """The rows of the last tick in each interval of `seconds` that has one."""
    interval = fit.time_ns // max(round(seconds * 1e9), 1)
    return fit.to_polars().filter(np.append(interval[1:] != interval[:-1], True))


def jump_frame(fit: Fit) -> pl.DataFrame:
    """Where each jump happened, its signed log return and its test statistic."""
    columns = {name: fit.jumps[name] for name in ("tick", "size", "score")}
    return pl.DataFrame({"time": fit.jumps["time_ns"], **columns}).cast({"time": _UTC})


def daily_frame(fit: Fit, tz: str) -> pl.DataFrame:
    """For each date in `tz`: the continuous variance, the volatility that it makes, and the jumps apart."""
    sessions = find_sessions(fit.time_ns, fit.settings)
    date = pl.col("time").cast(_UTC).dt.convert_time_zone(tz).dt.date().alias("date")
    variance = fit.variance_per_tick[sessions.ticks]
    variance[sessions.starts] = 0.0
    ticks = pl.DataFrame(
        {"time": sessions.time_ns, "seconds": sessions.waits_ns() / 1e9, "variance": variance}
    )
    days = ticks.group_by(date, maintain_order=True).agg(
        ticks=pl.len(), trading_seconds=pl.sum("seconds"), integrated_variance=pl.sum("variance")
    )
    jumps = jump_frame(fit).group_by(date).agg(jumps=pl.len(), jump_variance=pl.col("size").pow(2).sum())
    per_year = pl.col("integrated_variance").clip(0) / pl.col("trading_seconds") * fit.seconds_per_year
    days = days.with_columns(
        volatility=pl.when(pl.col("trading_seconds") > 0).then(per_year.sqrt()),
        seconds_per_year=fit.seconds_per_year,
    )
    return days.join(jumps, "date", "left", maintain_order="left").with_columns(
        pl.col("jumps", "jump_variance").fill_null(0)
    )
