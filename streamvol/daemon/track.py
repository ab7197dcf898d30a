"""All that the daemon keeps about one symbol."""

from collections import Counter
from dataclasses import asdict, replace
from typing import Self

import msgspec

from streamvol.daemon.gate import Change, Gate
from streamvol.daemon.trail import Trail
from streamvol.live.estimator import SpotVolatility
from streamvol.live.settings import EstimatorSettings
from streamvol.records import Estimate, Jump
from streamvol_connectors.source import TickBatch
from streamvol_connectors.times import format_rfc3339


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


class Track:
    """One symbol's estimator, newest events and unsaved history."""

    def __init__(self, estimator: SpotVolatility, step_ns: int, facts: Facts | None = None) -> None:
        self.symbol = estimator.symbol
        self.estimator = estimator
        self.facts = facts or Facts()
        self.messages = 0
        """Counts this process's messages, so that others can tell when something has changed."""
        self.trail = Trail(step_ns, self.facts.run, self.estimate.time_ns if self.estimate else None)

    def save(self) -> bytes:
        return msgspec.msgpack.encode((self.facts, self.estimator.save()))

    @classmethod
    def restore(cls, saved: bytes, step_ns: int) -> Self:
        facts, estimator = _decode(saved)
        return cls(SpotVolatility.restore(estimator), step_ns, facts)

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

    def update(self, batch: TickBatch) -> tuple[Estimate | None, list[Jump]]:
        """Feed the estimator, and return the newest estimate and every jump that came of it."""
        estimate, jumps, carried = None, [], self.facts.carried
        if len(batch.price) == 1 and not carried.ticks:
            for event in self.estimator.update(batch.time_ns.item(), batch.price.item()):
                if isinstance(event, Jump):
                    jumps.append(event)
                else:
                    self.trail.append(estimate := event)
        else:
            updates = self.estimator.update_many(batch.time_ns, batch.price)
            if len(rows := updates.estimates):
                if carried.ticks:
                    rows["seq"] += carried.estimates
                    rows["tick"] += carried.ticks
                self.trail.extend(rows)
                estimate = Estimate(self.symbol, *rows[-1].item())
            if len(updates.jumps):
                jumps = [self._carry(Jump(self.symbol, *row)) for row in updates.jumps.tolist()]
        if estimate:
            self.facts.estimate = estimate
        if jumps:
            self.facts.jump = jumps[-1]
        return estimate, jumps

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
            self.trail.begin(facts.run)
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

    def _carry(self, jump: Jump) -> Jump:
        carried = self.facts.carried
        return replace(
            jump,
            seq=jump.seq + carried.jumps,
            tick=jump.tick + carried.ticks,
            detected_tick=jump.detected_tick + carried.ticks,
        )
