"""Many symbols behind one call. The same messages give the same events, in every runner."""

from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from streamvol.core.bars import BAR
from streamvol.core.derived import DerivedEvent
from streamvol.core.events import Alert, Estimate
from streamvol.core.horizons import Horizon
from streamvol.core.inputs import Floats, Times, as_ticks
from streamvol.engine import saved as stored
from streamvol.engine.alerts import Alerts
from streamvol.engine.bar_messages import closes_of, take_message
from streamvol.engine.derived import DerivedSet
from streamvol.engine.instrument import Instrument
from streamvol.engine.ordering import Boundary, Change
from streamvol.engine.outcome import Outcome, Step
from streamvol.engine.readings import dropped_ticks, newest_ns
from streamvol.engine.rows import MINUTE_NS
from streamvol.engine.saved import Saved
from streamvol.engine.sequencer import Ordered, Sequencer
from streamvol.engine.settings import EngineSettings
from streamvol.engine.slots import Slots
from streamvol.engine.stepping import estimate_and_judge
from streamvol.engine.table import NONE, Ints, Rows
from streamvol.engine.ticks import Batch, Ticks
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.many import counts_of, new_estimator
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.bars import BarBatch
from streamvol_connectors.limits import valid_symbol
from streamvol_connectors.source import MixedBatch, TickBatch
from streamvol_connectors.times import format_rfc3339

_REFUSED = -1
_NOTICES = {
    Change.RENUMBERED: "seq began again from {seq} at {time} while time went on: following the new numbers",
    Change.REWOUND: "time went back to {time}, as when a day is replayed: restarted the estimator",
    Change.RESUMED: "time went on at {time}, from where it was before: resumed the estimator of then",
}


class Engine:
    """Makes one stream of each symbol's messages, for its estimator, its rules and what is derived."""

    def __init__(self, settings: EngineSettings) -> None:
        self.settings = settings
        self.instruments: dict[str, Instrument] = {}
        self.slots = Slots(settings)
        self._sequencer = Sequencer(self.slots, self.instruments)
        self.slots.windows.fix_width(settings.reorder_ms)
        self.derived = DerivedSet()
        self._alerts = Alerts(settings)
        self._unannounced: list[Alert] = []

    def take(
        self,
        batches: Iterable[Batch | BarBatch],
        arrival_ns: int,
        skip: Container[object] = (),
        *,
        wake: bool = False,
        welcome: Callable[[], None] | None = None,
    ) -> Outcome:
        """Process a feed's messages, which arrived at that time of the runner's clock.

        With `wake`, also do what `is_due`. The symbols and derived keys in `skip` have had all this.
        If a symbol is unknown, `welcome` is called first. It may restore symbols, and forget absent ones.
        """
        outcome, messages, bars_at = Outcome(), list[Ticks](), dict[int, BarBatch]()
        for message in batches:
            batch = closes_of(message) if isinstance(message, BarBatch) else message
            if isinstance(message, BarBatch):
                bars_at[len(messages)] = message
            ticks = None if skip else self._of_known_symbols(batch)
            if ticks is None and welcome:
                welcome()
                welcome = None
            messages.append(ticks or self._of_any_symbols(batch, outcome, skip))
        if self._unannounced:
            outcome.alerts, self._unannounced = self._unannounced, []
        first = 0
        for place, bars in bars_at.items():
            self._admit(messages[first:place], arrival_ns, outcome, skip)
            first = place + 1
            if len(messages[place].slots):
                instrument = self.instruments[bars.symbol]
                take_message(instrument, bars, arrival_ns, lambda t, b: self._step(t, outcome, skip, b))
        self._admit(messages[first:], arrival_ns, outcome, skip)
        if bars_at:
            outcome.slots = Ticks.joined(messages).slots
        if wake:
            due = self._sequencer.due(arrival_ns, skip)
            self._process(self._sequencer.release(due, arrival_ns), outcome, skip)
            toggles = [toggle for toggle in self._stale_toggles(arrival_ns) if toggle[0].symbol not in skip]
            outcome.woken = due + [toggle[0].symbol for toggle in toggles]
            outcome.alerts += self._alerts.toggle_stale(toggles, arrival_ns)
        return outcome

    def take_ordered(self, batch: Batch, lost: Ints = NONE) -> Step:
        """Process ticks whose order is settled, as a file's is. `lost` is that column of a recording."""
        ticks = self._of_known_symbols(batch) or self._of_any_symbols(batch, None, ())
        lost = np.array(lost, np.int64) if len(lost) else ticks.lost
        return self._step(Ticks(ticks.slots, *as_ticks(batch.time_ns, batch.price), lost), Outcome(), ())

    def take_bars(self, symbols: list[str], symbol_index: Ints, bars: Rows) -> Step:
        """Process rows of `BAR` in the order of their ends. Bar `i` is of `symbols[symbol_index[i]]`.

        In the step, and for alerts and all that is derived, a bar stands as a tick at its end and its close.
        """
        batch = MixedBatch(symbols, symbol_index, bars["end_ns"], bars["close"])
        closes = self._of_known_symbols(batch) or self._of_any_symbols(batch, None, ())
        return self._step(closes, Outcome(), (), np.ascontiguousarray(bars, BAR))

    def forecasts(self, slots: Ints, horizons: Sequence[Horizon]) -> tuple[Ints, Rows]:
        """From each slot's newest tick: those that have an estimate, and their rows of `FORECAST_COLUMNS`."""
        slots = slots[self.slots.table["has_estimate"][slots] != 0]
        time_ns = newest_ns(self.slots, slots)
        for place in np.flatnonzero(time_ns == 0).tolist():
            time_ns[place] = self.instruments[self.slots.symbols[slots[place]]].estimator.time_ns or 0
        as_of = self.slots.estimators.as_of(np.zeros_like(slots), slots, time_ns, horizons)
        self.slots.estimators.take(NONE, NONE, np.empty(0), NONE, as_of)
        is_made = np.isfinite(as_of.moments["volatility"])
        return slots[is_made], as_of.forecasts[is_made]

    def is_due(self, now_ns: int) -> bool:
        """Whether waking would release ticks that wait in vain, or raise or clear a rule on silence."""
        return bool(self._sequencer.due(now_ns) or self._unannounced) or any(self._stale_toggles(now_ns))

    @property
    def last_due_ns(self) -> int | None:
        """When all ticks that wait will have gone on, if no more come."""
        return max(self._sequencer.due_ns().values(), default=None)

    def start(self, symbol: str, estimator: SpotVolatility | None = None, *, now_ns: int = 0) -> Instrument:
        """Begin a symbol, by default with a new estimator. Its silence counts from `now_ns`."""
        saved, settings = Saved(), self.settings.estimator_for(symbol)
        saved.stream.timeline.used_ns = now_ns
        if estimator:
            saved.counts = counts_of(estimator)
            saved.forecast_minute = estimator.time_ns and estimator.time_ns // MINUTE_NS
        return self._add(estimator or new_estimator(symbol, settings), saved)

    def warm_up_from(self, symbol: str, time_ns: Times, price: Floats, bars: Rows | None = None) -> None:
        """Show a symbol past ticks, or the `bars` that end so. They get no numbers and cause no events."""
        (self.instruments.get(symbol) or self.start(symbol)).learn(*as_ticks(time_ns, price), bars)

    def save(self, symbol: str) -> bytes:
        instrument = self.instruments[symbol]
        return stored.encode(self._alerts.save(instrument.slot, instrument.saved()))

    def restore(self, data: bytes) -> Instrument:
        """Take up a saved symbol, in place of any of its name."""
        saved = stored.decode(data)
        return self._add(SpotVolatility.restore(saved.estimator), saved)

    def renew(self, symbol: str, settings: EstimatorSettings) -> list[Alert]:
        """Warm a symbol up afresh under other settings. Returns the end of the old estimator's alerts."""
        cleared = self._alerts.end(instrument := self.instruments[symbol])
        instrument.renew(settings)
        return cleared

    def forget(self, symbol: str) -> None:
        if instrument := self.instruments.pop(symbol, None):
            self._alerts.remove(instrument.slot)
            self.slots.free(instrument.slot)
            self._sequencer.remove(symbol)

    def configure(self, settings: EngineSettings) -> list[Alert]:
        """Go on under other settings; estimators keep theirs. Returns the end of alerts whose rules went."""
        self.settings, before, self._alerts = settings, self._alerts, Alerts(settings)
        cleared, self._unannounced = self._unannounced, []
        self.slots.settings = settings
        for instrument in self.instruments.values():
            settings.brief(instrument.estimator)
            cleared += self._alerts.add(instrument, before.save(instrument.slot, Saved()))
        self.slots.windows.fix_width(settings.reorder_ms)
        return cleared

    def newest(self) -> list[Estimate | DerivedEvent]:
        """The newest event of each symbol, and of all that is derived, where there is one."""
        estimates = (instrument.estimate for instrument in self.instruments.values())
        return [event for event in (*estimates, *(each.latest for each in self.derived.values())) if event]

    def _add(self, estimator: SpotVolatility, saved: Saved) -> Instrument:
        self.forget(symbol := estimator.symbol)
        instrument = self.instruments[symbol] = Instrument(self.slots, estimator, saved)
        self._sequencer.add(instrument)
        self._unannounced += self._alerts.add(instrument, saved)
        return instrument

    def _of_known_symbols(self, batch: Batch) -> Ticks | None:
        """A batch as columns, unless it names an unknown symbol."""
        slots = self.slots.find(batch)
        return None if slots is None else Ticks.of_batch(batch, slots)

    def _of_any_symbols(self, batch: Batch, outcome: Outcome | None, skip: Container[object]) -> Ticks:
        """The same for any batch. With an `outcome` to count them in, new symbols can be refused."""
        if isinstance(batch, TickBatch):
            symbols, index = [batch.symbol], np.zeros(len(batch.price), np.int64)
        else:
            symbols, index = batch.symbols, batch.symbol_index
        slots = np.fromiter(map(self.slots.slot_of.get, symbols, repeat(_REFUSED)), np.int64, len(symbols))
        counts = np.bincount(index, minlength=len(symbols))
        for place in np.flatnonzero(slots == _REFUSED).tolist():
            slots[place] = self._slot_for(symbols[place], counts.item(place), outcome, skip)
        if skip:
            slots[np.fromiter(map(skip.__contains__, symbols), bool, len(symbols))] = _REFUSED
        ticks = Ticks.of_batch(batch, slots[index])
        return ticks.part(np.flatnonzero(ticks.slots != _REFUSED)) if _REFUSED in slots else ticks

    def _slot_for(self, symbol: str, ticks: int, outcome: Outcome | None, skip: Container[object]) -> int:
        if symbol in self.slots.slot_of or symbol in skip:
            return self.slots.slot_of.get(symbol, _REFUSED)
        if outcome is None:
            return self.start(symbol).slot
        most = self.settings.max_symbols
        full = most and len(self.instruments) >= most and symbol not in self.settings.listed
        if reason := "bad_symbol" if not valid_symbol(symbol) else "too_many_symbols" if full else None:
            outcome.refused[reason] = outcome.refused.get(reason, 0) + ticks
            return _REFUSED
        outcome.started.append(symbol)
        return self.start(symbol).slot

    def _admit(
        self, messages: list[Ticks], arrival_ns: int, outcome: Outcome, skip: Container[object]
    ) -> None:
        if messages:
            ticks, lengths = Ticks.joined(messages), [len(message.slots) for message in messages]
            outcome.slots = ticks.slots
            self._process(self._sequencer.admit(ticks, lengths, arrival_ns), outcome, skip)

    def _process(self, ordered: Ordered, outcome: Outcome, skip: Container[object]) -> None:
        for item in ordered:
            if not isinstance(item, Ticks):
                self._follow(*item, outcome, skip)
            elif len(item.slots):
                self._step(item, outcome, skip)

    def _follow(
        self, instrument: Instrument, boundary: Boundary, outcome: Outcome, skip: Container[object]
    ) -> None:
        change, first = boundary
        aside, slot = instrument.aside, instrument.slot
        if change is Change.SET_ASIDE:
            instrument.aside = self._alerts.save(slot, instrument.to_set_aside())
        elif change is Change.SUPERSEDED:
            instrument.aside = None
        elif change is Change.REWOUND:
            outcome.alerts += self._alerts.end(instrument)
            self._alerts.recall(slot, Saved())
            instrument.rewind()
        elif change is Change.RESUMED and aside:
            outcome.alerts += self._alerts.end(instrument)
            self._alerts.recall(slot, aside)
            instrument.resume(aside)
        self.derived.follow(instrument.symbol, change, skip)
        if change in (Change.REWOUND, Change.RESUMED):
            outcome.restarts.append((len(outcome.steps), instrument.symbol))
        if notice := _NOTICES.get(change):
            instrument.notice = notice.format(seq=first.seq, time=format_rfc3339(first.time_ns))
            outcome.notices.append((instrument.symbol, instrument.notice))

    def _step(
        self, ticks: Ticks, outcome: Outcome, skip: Container[object], bars: Rows | None = None
    ) -> Step:
        step = estimate_and_judge(self.slots, self.instruments, self._alerts, ticks, bars)
        outcome.steps.append(step)
        if len(step.jumps):
            for jump in step.jump_events():
                instrument = self.instruments[jump.symbol]
                instrument.jump = jump
                outcome.jumps.append((instrument.run, jump))
        for settled in step.settled_jumps:
            instrument = self.instruments[settled.symbol]
            outcome.settled_jumps.append((instrument.run, settled))
            if instrument.jump and instrument.jump.seq == settled.seq:
                instrument.jump = settled.as_jump()
        if step.alerts:
            outcome.alerts += [alert for _, alert in step.alerts]
        if self.derived or self.derived.listener:
            outcome.derived |= self.derived.take(step, skip)
        return step

    def _stale_toggles(self, now_ns: int) -> Iterable[tuple[Instrument, int, float]]:
        return self._alerts.stale_toggles(self.slots.table, self.slots.symbols, self.instruments, now_ns)


def compile_kernels(settings: EngineSettings) -> None:
    """Run made-up ticks down every path, so that no real one waits for the compiler."""
    time_ns = 1_700_000_000 * 10**9 + np.arange(2_000) * 10**9
    price = 100 + np.cos(np.arange(2_000.0) ** 2) / 100
    one_of_each_kind = tuple({key.kind: key for key in settings.derived}.values())
    for method in {
        each.method for each in (settings.estimator, *map(settings.estimator_for, settings.overrides))
    }:
        engine = Engine(settings)
        instrument = engine.start("a", SpotVolatility("a", method=method))
        engine.derived.start_missing(replace(settings, derived=one_of_each_kind))
        symbols = {"a"}.union(*(each.symbols for each in engine.derived.values()))
        engine.take([TickBatch(symbol, time_ns, price) for symbol in symbols], 0)
        engine.take([BarBatch("a", np.zeros(1, BAR))], 0)
        instrument.forecasts([60.0])
        engine.slots.estimators.jumps_suspected(NONE)
        engine.forecasts(NONE, [60.0])
        dropped_ticks(engine.slots, NONE)
    engine = Engine(EngineSettings(reorder_ms=1.0))
    engine.take([MixedBatch.packed(b"a\n", time_ns[:1], price[:1], None)], 0)
    engine.restore(engine.save("a"))
