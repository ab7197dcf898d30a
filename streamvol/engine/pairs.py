"""A pair of symbols, as something `Derived`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Self

import msgspec
import numpy as np

from streamvol.core.derived import DerivedKey
from streamvol.core.events import Covolatility
from streamvol.core.inputs import Floats, Times
from streamvol.engine.ordering import Change
from streamvol.engine.outcome import Step
from streamvol.engine.settings import EngineSettings
from streamvol.estimators.pairs.live import SpotCovolatility
from streamvol_connectors.source import ROLL


class _Saved(msgspec.Struct):
    """A stored format. Before it, the estimator was stored alone."""

    estimator: bytes
    heard: list[str]
    aside: tuple[str, bytes] | None
    variances: dict[str, float] = {}


def leg_of(step: Step, slot: int) -> tuple[Times, Floats, list[int], Times]:
    """One symbol's times and prices, the places of those that follow a roll, and its named rolls."""
    own = np.flatnonzero(step.slots == slot)
    roll_at = np.flatnonzero(step.lost[own] == ROLL).tolist() if len(step.lost) else []
    return step.time_ns[own], step.price[own], roll_at, step.named_rolls(step.symbols[slot])


class Pair:
    def __init__(self, estimator: SpotCovolatility) -> None:
        self.symbols = estimator.symbol_a, estimator.symbol_b
        self.key = DerivedKey("pair", self.symbols)
        self._estimator = estimator
        self._heard = set(self.symbols)
        """The legs that may have had ticks since the estimator last restarted."""
        self._aside: tuple[str, bytes] | None = None
        """The first leg whose stream was set aside, and the estimator as it was then."""
        self._variances: dict[str, float] = {}
        """Per second, of each leg's newest estimate."""
        self._scaled: Covolatility | None = None

    @classmethod
    def start(cls, key: DerivedKey, settings: EngineSettings) -> Self:
        """It keeps the trading hours of its first leg that has any."""
        first, second = map(settings.estimator_for, key.names)
        chosen = first if first.hours() else second
        a, b = key.names
        return cls(
            SpotCovolatility(a, b, trading_hours=chosen.trading_hours, tz=chosen.tz, calendar=chosen.calendar)
        )

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        if saved.startswith(b"streamvol pair"):
            return cls(SpotCovolatility.restore(saved))
        parts = msgspec.msgpack.decode(saved, type=_Saved)
        pair = cls(SpotCovolatility.restore(parts.estimator))
        pair._heard, pair._aside, pair._variances = set(parts.heard), parts.aside, parts.variances
        return pair

    def save(self) -> bytes:
        variances = dict(sorted(self._variances.items()))
        return msgspec.msgpack.encode(
            _Saved(self._estimator.save(), sorted(self._heard), self._aside, variances)
        )

    @property
    def latest(self) -> Covolatility | None:
        if (value := self._estimator.latest) is None:
            return None
        if (value := self.scaled(value)) != self._scaled:
            self._scaled = value
        return self._scaled

    def scaled(self, value: Covolatility) -> Covolatility:
        """With the covariance that its correlation and the legs' newest estimates make, so that all agree."""
        if len(self._variances) < len(self.symbols):
            return value
        return replace(
            value, covariance_per_second=value.correlation * math.sqrt(math.prod(self._variances.values()))
        )

    def note_variance(self, symbol: str, variance_per_second: float) -> None:
        """Hear of a leg's newest estimate."""
        self._variances[symbol] = variance_per_second

    @property
    def drops(self) -> Mapping[str, int]:
        return self._estimator.drops

    def take(self, step: Step, slots: Mapping[str, int]) -> None:
        for symbol, slot in slots.items():
            self.take_leg(symbol, *leg_of(step, slot))
            for variance in step.estimates["variance_per_second"][step.slots[step.estimate_at] == slot][-1:]:
                self.note_variance(symbol, float(variance))

    def take_leg(
        self, symbol: str, time_ns: Times, price: Floats, roll_at: list[int], named_rolls: Times
    ) -> list[Covolatility]:
        """Take what `leg_of` gives, and return the values that it causes."""
        values = []
        for number, (first, end) in enumerate(pairwise([0, *roll_at, len(price)])):
            if number:
                self._estimator.note_roll(symbol)
            values += self._estimator.take_ticks(symbol, time_ns[first:end], price[first:end], named_rolls)
        self._heard.add(symbol)
        return values

    def follow(self, symbol: str, change: Change) -> None:
        if change in (Change.REWOUND, Change.RESUMED):
            self._variances.pop(symbol, None)
        is_aside_for_it = self._aside is not None and self._aside[0] == symbol
        if change is Change.SET_ASIDE and (is_aside_for_it or not self._aside):
            self._aside = symbol, self._estimator.save()
        elif change is Change.REWOUND and symbol in self._heard:
            # Restart with the first leg to go back; again with the second would lose the first's ticks.
            self._estimator.restart()
            self._heard.clear()
        elif change is Change.RESUMED and self._aside and is_aside_for_it:
            kept = SpotCovolatility.restore(self._aside[1])
            kept._seq, self._estimator = self._estimator._seq, kept  # No number is given twice.
            self._heard, self._aside = set(self.symbols), None
        elif change is Change.SUPERSEDED and is_aside_for_it:
            self._aside = None
