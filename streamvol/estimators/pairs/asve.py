"""The spot covolatility of the paper's section 7."""

from dataclasses import fields
from typing import Any

import numpy as np

from streamvol.core.inputs import Floats, Times
from streamvol.estimators.asve.functions import block_weights
from streamvol.estimators.asve.preaverage import first_block_tick, local_averages
from streamvol.estimators.asve.settings import AsveSettings
from streamvol.estimators.asve.tick_time import spread_over_ticks, tick_variance
from streamvol.estimators.asve.wavelets import denoise
from streamvol.estimators.hindsight.fit import Fit
from streamvol.estimators.hindsight.sessions import find_sessions
from streamvol.estimators.hindsight.time_schemes import session_intensity
from streamvol.estimators.pairs.refresh import whole_steps


def tick_covariance(a: Floats, b: Floats, settings: AsveSettings, block_ticks: int | None) -> Floats:
    """The covariance per tick of two synchronous log prices: Ȳ⁽¹⁾Ȳ⁽²⁾ with no bias correction, thresholded.

    Unless it is given, the block length is the longer of those that ASVE chooses for each series.
    """
    block_ticks = max(
        tick_variance(leg, settings, block_ticks=block_ticks, remove_jumps=False).block_ticks
        for leg in (a, b)
    )
    weights, first = block_weights(settings.pre_average, block_ticks), first_block_tick(len(a), block_ticks)
    products = local_averages(a, weights, first, block_ticks) * local_averages(b, weights, first, block_ticks)
    gain = np.sum(np.cumsum(weights) ** 2) if settings.normalisation == "discrete" else block_ticks
    return spread_over_ticks(denoise(products / gain, settings), len(products), block_ticks, len(a))


def asve_covariance(a: Fit, b: Fit, choices: dict[str, Any]) -> tuple[Times, Floats]:
    """Refresh times, and the covariance per second at each. Synchronous ticks are their own refresh times."""
    legs: list[Any] = []
    for fit in (a, b):
        sessions = find_sessions(fit.time_ns, fit.settings)
        legs += [sessions.time_ns, sessions.spliced_log_price(fit.price)]
    steps = whole_steps(*legs)
    time_ns = np.r_[max(legs[0][0], legs[2][0]), steps["time_ns"]]
    log_a, log_b = (np.r_[0.0, np.cumsum(returns)] for returns in steps["returns"].T)
    settings = AsveSettings(**{f.name: choices[f.name] for f in fields(AsveSettings) if f.name in choices})
    per_tick = tick_covariance(log_a, log_b, settings, a.settings.block_ticks)
    sessions = find_sessions(time_ns, a.settings)
    return sessions.time_ns, per_tick[sessions.ticks] * session_intensity(
        sessions, choices.get("bandwidth_seconds")
    )
