"""Shorter tables of a fit than one row per tick."""

import numpy as np
import polars as pl

from streamvol.estimators.hindsight.fit import Fit

_UTC = pl.Datetime("ns", "UTC")


def thinned(fit: Fit, seconds: float) -> pl.DataFrame:
    """The rows of the last tick in each interval of `seconds` that has one."""
    interval = fit.time_ns // max(round(seconds * 1e9), 1)
    return fit.to_polars().filter(np.append(interval[1:] != interval[:-1], True))


def jump_frame(fit: Fit) -> pl.DataFrame:
    """Where each jump happened, its signed log return and its test statistic."""
    columns = {name: fit.jumps[name] for name in ("tick", "size", "score")}
    return pl.DataFrame({"time": fit.jumps["time_ns"], **columns}).cast({"time": _UTC})
