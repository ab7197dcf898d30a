"""An engine, and all that it has said."""

from collections import Counter
from dataclasses import replace

import numpy as np

from streamvol.engine.engine import Engine
from streamvol.runners.daemon.symbol_states import SymbolStates
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.source import MixedBatch, TickBatch
from tests.support.daemon import START_NS
from tests.support.market import walk


class Fed:
    """An engine after these messages."""

    def __init__(self, *messages, horizons=(), **settings):
        loaded = load_settings(**settings)
        self.engine = Engine(replace(loaded.engine, forecast_horizons=horizons))
        self.engine.derived.start_missing(loaded.engine)
        self.notices, self.estimates, self.jumps, self.alerts, self.forecasts = [], [], [], [], []
        self.refused = Counter()
        self.take(*messages)

    def take(self, *messages, arrival_ns=START_NS, wake=False):
        outcome = self.engine.take(messages, arrival_ns, wake=wake)
        self.refused.update(outcome.refused)
        self.notices += [notice for _, notice in outcome.notices]
        self.estimates += [estimate for step in outcome.steps for estimate in step.estimate_events()]
        self.jumps += [jump for _, jump in outcome.jumps]
        self.alerts += outcome.alerts
        self.forecasts += outcome.forecasts

    def status_at(self, now_ns):
        return SymbolStates(self.engine, 60).status(self.engine.instruments["A"], now_ns)

    @property
    def status(self):
        return self.status_at(START_NS)

    def assert_like(self, estimates, jumps):
        assert jumps
        assert (self.status.estimate, self.jumps) == (estimates[-1], jumps)


def mixed(batches, size):
    """The batches' ticks, interleaved at random, in messages of `size`."""
    index = np.random.default_rng(0).permutation(np.repeat(np.arange(len(batches)), list(map(len, batches))))
    places = index.argsort(kind="stable").argsort()
    columns = [
        np.concatenate([getattr(b, name) for b in batches])[places] for name in ("time_ns", "price", "seq")
    ]
    symbols = [batch.symbol for batch in batches]
    return [
        MixedBatch(symbols, *(c[i : i + size] for c in (index, *columns))) for i in range(0, len(index), size)
    ]


def fast_feed(ticks=150_000, seed=0):
    """1,000 ticks a second."""
    time_ns = START_NS + np.cumsum(np.random.default_rng(seed).exponential(10**6, ticks)).astype(np.int64)
    return TickBatch("A", time_ns, walk(ticks, seed=seed, noise_sd=2e-5), np.arange(ticks))


def picked(batch, rows):
    return TickBatch(
        "A", batch.time_ns[rows], batch.price[rows], None if batch.seq is None else batch.seq[rows]
    )


def jittered(batch, ms):
    delay_ns = np.random.default_rng(1).uniform(0, ms * 10**6, len(batch))
    return picked(batch, np.argsort(batch.time_ns + delay_ns))
