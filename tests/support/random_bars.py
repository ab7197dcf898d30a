"""Simulated bars with a known variance, made without the product."""

import numpy as np
import pandas as pd

from tests.support.market import NEW_YORK

MINUTE_VARIANCE = 6e-8
_STEPS = 20


def minutes(first, last, hours="00:00-23:59:59", *, weekends=False):
    """The starts of the minutes in those hours of those days, in New York."""
    index = pd.date_range(first, last, freq="min", tz=NEW_YORK, unit="ns", inclusive="left")
    index = index[index.indexer_between_time(*hours.split("-"), include_end=False)]
    return index if weekends else index[index.day_of_week < 5]


def random_bars(start, *, length=1, variance=1.0, gaps=0.0, bounce=0.0, seed=0):
    """Of `length` minutes and `variance` times the usual. `gaps` are log returns just before each open."""
    rng = np.random.default_rng(seed)
    steps = rng.standard_normal((len(start), _STEPS + 1))
    steps *= np.sqrt(np.reshape(variance, (-1, 1)) * MINUTE_VARIANCE * length / _STEPS)
    steps[:, 0] = gaps
    path = 100 * np.exp(np.cumsum(steps).reshape(steps.shape) + bounce * rng.choice([-1, 1], steps.shape))
    prices = {"open": path[:, 0], "high": path.max(axis=1), "low": path.min(axis=1), "close": path[:, -1]}
    return pd.DataFrame({"start": start, "end": start + pd.Timedelta(seconds=round(60 * length)), **prices})
