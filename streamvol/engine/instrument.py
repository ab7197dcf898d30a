"""All that the engine keeps about one symbol."""

from collections import Counter
from dataclasses import asdict
from typing import NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamvol.core.events import Estimate, Jump
from streamvol.engine.ordering import Change, Gate
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.source import TickBatch
from streamvol_connectors.times import format_rfc3339


class Step(NamedTuple):
    """Ticks that an estimator took, the number of the first, and their events as rows."""

    ticks: TickBatch
    run: int
    first_tick: int
    estimates: NDArray[np.void]
    jumps: NDArray[np.void]


class _Carried(msgspec.Struct):
    """The counts of the symbol's estimators under earlier settings, from which numbering goes on."""

    ticks: int = 0
    estimates: int = 0
    jumps: int = 0
    drops: dict[str, int] = {}


class Facts(msgspec.Struct):
    """What a checkpoint holds besides the estimator. Its fields are a stored format."""

    gate: Gate = msgspec.field(default_factory=Gate)
    estimate: Estimate | None = None
    jump: Jump | None = None
    run: int = 0
    """How many times the stream was wound back."""
    run_tick: int = 0
    """The number of the first tick of this run."""
    notice: str | None = None
    heard_time_ns: int = 0
    heard_seq: int | None = None
    """Of the newest tick to arrive, whatever became of it."""
    carried: _Carried = msgspec.field(default_factory=_Carried)


_decode = msgspec.msgpack.Decoder(tuple[Facts, bytes]).decode


class Instrument:
    """One symbol's estimator, the order of its ticks, and its newest events."""

    def __init__(self, estimator: SpotVolatility, facts: Facts | None = None) -> None:
        self.symbol = estimator.symbol
        self.estimator = estimator
        self.facts = facts or Facts()
        self.messages = 0
        """Counts this process's messages, so that others can tell when something has changed."""

    def save(self) -> bytes:
        return msgspec.msgpack.encode((self.facts, self.estimator.save()))

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        facts, estimator = _decode(saved)
        return cls(SpotVolatility.restore(estimator), facts)

    @property
    def ticks(self) -> int:
        return self.facts.carried.ticks + self.estimator.ticks

    @property
    def estimate(self) -> Estimate | None:
        """The newest estimate of this run."""
        newest = self.facts.estimate
        return newest if newest and newest.tick >= self.facts.run_tick else None

    def drops(self) -> Counter[str]:
        counts = self.facts.gate.drops()
        counts.update(self.facts.carried.drops)
        counts.update(self.estimator.drops)
        return counts

    def update(self, batch: TickBatch) -> Step:
        facts, carried, first_tick = self.facts, self.facts.carried, self.ticks
        estimates, jumps = self.estimator._take_columns(batch.time_ns, batch.price)
        if len(estimates):
            if carried.ticks:
                estimates["seq"] += carried.estimates
                estimates["tick"] += carried.ticks
            facts.estimate = Estimate(self.symbol, *estimates[-1].item())
        if len(jumps):
            jumps["seq"] += carried.jumps
            for column in ("tick", "detected_tick"):
                jumps[column] += carried.ticks
            facts.jump = Jump(self.symbol, *jumps[-1].item())
        return Step(batch, facts.run, first_tick, estimates, jumps)

    def follow(self, change: Change) -> str:
        """Act on a change in the stream, and return a sentence that tells the user."""
        facts = self.facts
        when = format_rfc3339(facts.gate.first_time_ns)
        if change is Change.RENUMBERED:
            facts.notice = (
                f"seq began again from {facts.gate.first_seq} at {when} while time went on: "
                "following the new numbers"
            )
        else:
            self.estimator.restart()
            facts.run, facts.run_tick = facts.run + 1, self.ticks
            facts.notice = f"time went back to {when}, as when a day is replayed: restarted the estimator"
        return facts.notice

    def renew(self, settings: EstimatorSettings) -> None:
        """Warm up afresh under other settings. History, counters and numbering go on."""
        facts = self.facts
        facts.carried = _Carried(
            ticks=self.ticks,
            estimates=facts.estimate.seq + 1 if facts.estimate else 0,
            jumps=facts.jump.seq + 1 if facts.jump else 0,
            drops=dict(Counter(facts.carried.drops) + Counter(self.estimator.drops)),
        )
        facts.notice = "the estimator's settings changed: restarted it"
        self.estimator = SpotVolatility(self.symbol, **asdict(settings))
