"""A market for the workers' stage, and what one engine makes of its ticks in their order."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

import streamvol as sv
from streamvol.engine.book_keeper import start_keeper
from streamvol.engine.engine import Engine
from streamvol.engine.span_cutter import SpanCutter
from streamvol.protocol.encoding import encode_event, encode_forecasts
from streamvol_connectors.source import MixedBatch, TickBatch
from tests.support.portfolios import SECOND, START_NS, paths

RISK, JUMPS, ALERTS = "streamvol.risk", "streamvol.risk.jumps", "streamvol.risk.alerts"
PAIRS = "streamvol.covolatility"
LOADINGS = {"A": 0.9, "B": 0.7, "C": 0.5, "D": 0.8}
PARTITION_OF = {"A": 0, "B": 1, "C": 2, "D": 0}
PARTITIONS = 4  # The last is silent.
SECONDS = 5_400
SETTINGS = """
reorder_ms = 0
pairs = ["A,B"]
correlated = ["*"]

[books.desk]
positions = { A = 2e6, B = -1e6, C = 5e5 }

[[alerts]]
name = "limit"
when = "loss_99"
above = 1000
horizon_seconds = 300
"""


@cache
def _ticks():
    log_prices = paths(LOADINGS, SECONDS)
    for second in (2_500, 4_700):
        log_prices[second:] += 0.01
    second, column = np.nonzero(np.random.default_rng(1).random(log_prices.shape) < 0.7)
    return column, START_NS + second * SECOND, 100 * np.exp(log_prices[second, column])


def rounds(turn_s):
    """For each turn, a batch of each symbol."""
    column, time_ns, price = _ticks()
    turns = (time_ns - START_NS) // (turn_s * SECOND)
    masks = [
        {s: (turns == turn) & (column == n) for n, s in enumerate(LOADINGS)} for turn in np.unique(turns)
    ]
    return [[TickBatch(s, time_ns[own], price[own]) for s, own in turn.items()] for turn in masks]


def by_topic(risks, common_jumps, alerts, values):
    encoded = (
        map(encode_forecasts, risks),
        *(map(encode_event, own) for own in (common_jumps, alerts, values)),
    )
    return dict(zip((RISK, JUMPS, ALERTS, PAIRS), map(list, encoded), strict=True))


def replayed(settings):
    """The values of each topic."""
    keeper, pair, (column, time_ns, price) = start_keeper(settings), sv.SpotCovolatility("A", "B"), _ticks()
    step = Engine(settings).take_ordered(MixedBatch(list(LOADINGS), column, time_ns, price))
    keeper.take(SpanCutter(settings).cut(step))
    estimates = step.estimate_events()

    def scaled(value):
        newest = {
            each.symbol: each.variance_per_second for each in estimates if each.time_ns <= value.time_ns
        }
        if not {"A", "B"} <= newest.keys():
            return value
        return replace(value, covariance_per_second=value.correlation * math.sqrt(newest["A"] * newest["B"]))

    values = [
        v for n, s in enumerate("AB") for v in pair.update_many(s, time_ns[column == n], price[column == n])
    ]
    return by_topic(keeper.news.risks, keeper.news.common_jumps, keeper.news.alerts, map(scaled, values))
