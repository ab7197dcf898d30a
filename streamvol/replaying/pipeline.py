"""An estimator for each symbol of a merged stream."""

from collections import Counter
from typing import Any

import numpy as np
import polars as pl

import streamvol as sv
from streamvol.replaying.event_table import Emitted
from streamvol_replay.chunks import split_by_symbol


class Pipeline:
    """Feeds runs of ticks to the estimators. `settings` are those of `SpotVolatility`."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = settings
        self._silent: set[str] = set()
        self.estimators: dict[str, sv.SpotVolatility] = {}
        self.estimates = 0
        self.jumps = 0

    def compile(self) -> None:
        """Load the kernels, or compile them on first use, so that the first tick does not wait for that."""
        sv.SpotVolatility(**self._settings).update_many(np.zeros(1, np.int64), np.ones(1))

    def feed(self, ticks: pl.DataFrame) -> list[Emitted]:
        """The events that `ticks` cause, for each symbol among them."""
        emitted = []
        for batch, rows in split_by_symbol(ticks):
            if (estimator := self.estimators.get(batch.symbol)) is None:
                estimator = self.estimators[batch.symbol] = sv.SpotVolatility(batch.symbol, **self._settings)
                self._silent.add(batch.symbol)
            first = estimator.ticks
            updates = estimator.update_many(batch.time_ns, batch.price)
            estimate_rows = rows[updates.estimates["tick"] - first]
            emitted.append(Emitted(updates, estimate_rows, rows[updates.jumps["detected_tick"] - first]))
            if len(estimate_rows):
                self._silent.discard(batch.symbol)
            self.estimates += len(updates.estimates)
            self.jumps += len(updates.jumps)
        return emitted

    @property
    def without_estimates(self) -> list[str]:
        """The symbols that have never warmed up."""
        return sorted(self._silent)

    @property
    def ticks(self) -> Counter[str]:
        """By symbol."""
        return Counter({symbol: estimator.ticks for symbol, estimator in self.estimators.items()})

    @property
    def drops(self) -> Counter[str]:
        """By reason."""
        return sum((Counter(estimator.drops) for estimator in self.estimators.values()), Counter())
