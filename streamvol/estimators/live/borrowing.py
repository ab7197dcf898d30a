"""A new instrument starts from what others with its hours have learned: the daily profile and the nights."""

from collections.abc import Iterable

import numpy as np

from streamvol.estimators.live.estimator import SpotVolatility

# Bounds: on the lenders, and on how many of its own days it takes to outweigh them.
_MOST_LENDERS = 32
_MOST_DAYS = 20.0


def days_learned(estimator: SpotVolatility) -> int:
    return estimator._state.clock_time.history.profile.days


def borrow(new: SpotVolatility, others: Iterable[SpotVolatility]) -> None:
    """`new` has had no tick. The busiest of `others` that have learned two days lend to it."""
    lenders = sorted((each for each in others if days_learned(each) > 1), key=lambda e: (-e.ticks, e.symbol))
    pasts = [each._state.clock_time.history for each in lenders[:_MOST_LENDERS]]
    if not pasts:
        return
    own = new._state.clock_time.history
    profiles = np.concatenate([past.profile.rows for past in pasts])
    weight = profiles["weight"].sum(axis=0)
    own.profile.rows["mean"] = (profiles["mean"] * profiles["weight"]).sum(axis=0) / np.maximum(weight, 1e-9)
    own.profile.rows["weight"] = np.minimum(weight, _MOST_DAYS)
    own.profile.rows["factor"] = profiles["factor"].mean(axis=0)
    own.profile.rows["known"] = profiles["known"].max(axis=0)
    own.profile.days, own.profile.learned_day = 1, int(profiles["learned_day"].max())
    nights = np.concatenate([past.nights.rows for past in pasts])
    count = nights["count"].sum(axis=0)
    own.nights.rows["count"] = np.minimum(count, _MOST_DAYS)
    own.nights.rows["surprise"] = nights["surprise"].sum(axis=0) * _MOST_DAYS / np.maximum(count, _MOST_DAYS)
