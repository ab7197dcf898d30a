"""Feed each pair the ticks of its legs."""

from collections.abc import Container, Mapping

from streamvol.engine.instrument import Instrument
from streamvol.engine.outcome import Outcome, Pair, Step
from streamvol.estimators.pairs.live import SpotCovolatility


class Pairs:
    def __init__(self, estimators: Mapping[Pair, SpotCovolatility]) -> None:
        self.estimators = dict(estimators)
        self.of_leg: dict[str, list[Pair]] = {}
        for legs in estimators:
            for leg in legs:
                self.of_leg.setdefault(leg, []).append(legs)

    def take(self, step: Step, outcome: Outcome, skip: Container[object]) -> None:
        for slot in dict.fromkeys(step.slots.tolist()):
            for legs in self.of_leg.get(symbol := step.symbols[slot], ()):
                if legs not in skip:
                    pair, own = self.estimators[legs], step.slots == slot
                    before = pair.latest
                    pair.take_ticks(symbol, step.time_ns[own], step.price[own])
                    if pair.latest and pair.latest is not before:
                        outcome.pairs[legs] = pair.latest

    def rewind(self, leg: Instrument, instruments: Mapping[str, Instrument], skip: Container[object]) -> None:
        """Restart with the first leg to go back; again with the second would lose the first's ticks."""
        for legs in self.of_leg.get(leg.symbol, ()):
            other = instruments.get(legs[legs[0] == leg.symbol])
            if legs not in skip and (other is None or other.restarts < leg.restarts):
                self.estimators[legs].restart()
