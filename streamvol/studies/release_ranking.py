"""Which names in a calendar of releases move an instrument, measured without any model."""

import math

import numpy as np
import polars as pl

from streamvol.core.inputs import Floats, Times
from streamvol.core.news import News
from streamvol.studies.realised import Realised
from streamvol_connectors.errors import InputError

_BIN_SECONDS = 1_800
_AFTERMATH_NS = 1_800 * 10**9


def rank_releases(market: Realised, news: News, window_s: tuple[float, float], zone: str) -> pl.DataFrame:
    """A row for each name that came while the market traded, the greatest `effect` first.

    `move` is the root of the mean realised variance in the window about each of its `releases`, and
    `usual_move` the same at those times of day without news. `effect` is the ratio of the variances, with
    one usual window added to both so that a single surprise does not lead the table.
    """
    if (seconds := window_s[1] - window_s[0]) <= 0:
        raise InputError(f"a window must end after it starts, not {window_s[0]:g} to {window_s[1]:g} s")
    variance = _realised_variance(market, math.ceil(seconds / market.step_seconds / market.lag))
    first_ns = news.time_s * 10**9 + round(window_s[0] * 1e9)
    at, has_step = market.step_before(first_ns)
    usual = _usual(market, variance, first_ns, round(seconds * 1e9), zone)
    columns = {"name": news.names, "currency": news.currencies, "importance": news.rows["importance"]}
    each = pl.DataFrame(columns | {"own": variance[at], "usual": usual[at]}).filter(
        has_step & (variance[at] >= 0)
    )
    if each.is_empty():
        raise InputError("no release came while it traded; check the calendar's dates, and --news-tz")
    names = each.group_by("name", "currency").agg(
        pl.max("importance"),
        releases=pl.len(),
        effect=(pl.sum("own") + pl.mean("usual")) / (pl.sum("usual") + pl.mean("usual")),
        move=pl.mean("own").sqrt(),
        usual_move=pl.mean("usual").sqrt(),
    )
    order = ["effect", "importance", "name", "currency"]
    return names.sort(order, descending=[True, True, False, False], nulls_last=True)


def _realised_variance(market: Realised, returns: int) -> Floats:
    """After each step, from so many returns end to end. NaN if a pause comes first."""
    lag, steps = market.lag, np.arange(len(market.end_ns))
    squares = np.nan_to_num(market.squares(lag)) * lag * market.step_seconds
    totals = np.pad(squares, (0, lag * returns - len(squares) % -lag)).reshape(-1, lag).cumsum(axis=0).ravel()
    return np.where(
        market.followed_by(steps, lag * returns), totals[steps + lag * returns] - totals[steps], np.nan
    )


def _usual(market: Realised, variance: Floats, first_ns: Times, window_ns: int, zone: str) -> Floats:
    """At each step, the mean of the windows in its half hour of the day that no release disturbs."""
    until_ns = market.end_ns + window_ns + market.step_seconds * 10**9
    is_quiet = first_ns.searchsorted(market.end_ns - _AFTERMATH_NS) == first_ns.searchsorted(until_ns)
    measured = variance >= 0
    used = measured & is_quiet if (measured & is_quiet).any() else measured
    bins = market.local_seconds(zone) % 86_400 // _BIN_SECONDS
    sums, counts = (np.bincount(bins[used], each, 86_400 // _BIN_SECONDS) for each in (variance[used], None))
    overall = sums.sum() / max(counts.sum(), 1)
    return np.asarray(((sums + overall) / (counts + 1))[bins])
