"""From the engine's steps to closed spans: the half of the books' work that concerns one symbol at a time."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Self

import numpy as np

from streamvol.core.calendars import CLOSED, MarketHours
from streamvol.engine.outcome import Step
from streamvol.engine.settings import EngineSettings
from streamvol.engine.table import NONE, Ints, Rows, with_room
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.market import archive
from streamvol.estimators.market.spans import OpenSpan, Spans, compiled_cut, span_columns, without_forecasts


class SpanCutter:
    """Spans carry the forecasts that the engine makes for the settings' `risk_horizons_s`."""

    def __init__(self, settings: EngineSettings) -> None:
        self.symbols: list[str] = []
        self.number_of: dict[str, int] = {}
        self.open_spans = np.zeros(0, OpenSpan.dtype)
        self._slot_symbols: list[str] = []
        self._named_rolls: object = None
        self._by_slot = NONE, NONE, NONE
        self.configure(settings)

    def configure(self, settings: EngineSettings) -> None:
        self.horizons_s = settings.risk_horizons_s
        self._settings = EngineSettings(settings.estimator, settings.overrides)
        self._hours: list[MarketHours | None] = []
        self._hours_numbers = np.array(list(map(self._hours_number, self.symbols)), np.int64)

    def cut(self, step: Step) -> Spans:
        if step.symbols != self._slot_symbols or step.named_rolls != self._named_rolls:
            self._follow_slots(step)
        rows, at = np.empty(len(step.slots), span_columns(len(self.horizons_s))), np.empty_like(step.slots)
        time_ns, price = np.ascontiguousarray(step.time_ns), np.ascontiguousarray(step.price)
        ticks = step.slots, time_ns, price, step.lost, step.are_bars
        count = compiled_cut()(
            self.open_spans,
            *self._by_slot,
            *ticks,
            step.jump_at,
            step.forecast_at,
            without_forecasts(rows),
            at,
        )
        rows, at = rows[:count], at[:count]
        if count:
            _add_events(rows, at, step)
            rows = self._in_hours(rows, step.are_bars)
        return Spans(self.symbols, rows)

    def restart(self, symbol: str) -> None:
        """Its next tick follows a gap, at whatever time."""
        if symbol in self.number_of:
            self.open_spans[self.number_of[symbol]] = 0

    def hours_of(self, symbol: str) -> MarketHours | None:
        return self._hours[self._hours_numbers.item(self.number_of[symbol])]

    def save_symbol(self, symbol: str) -> bytes:
        """For a runner that stores each symbol by itself."""
        return archive.pack({"open_spans": self.open_spans[self._numbers([symbol])]})

    def restore_symbol(self, symbol: str, saved: bytes) -> None:
        numbers = self._numbers([symbol])
        self.open_spans[numbers] = archive.records(archive.unpack(saved)["open_spans"], OpenSpan.dtype)

    def state(self) -> archive.State:
        return {
            "estimator": asdict(self._settings.estimator),
            "overrides": {pattern: dict(changes) for pattern, changes in self._settings.overrides.items()},
            "horizons_s": self.horizons_s,
            "symbols": self.symbols,
            "open_spans": self.open_spans[: len(self.symbols)],
        }

    @classmethod
    def of_state(cls, state: archive.State) -> Self:
        estimator, horizons_s = EstimatorSettings(**state["estimator"]), tuple(state["horizons_s"])
        new = cls(EngineSettings(estimator, state["overrides"], forecast_horizons=horizons_s))
        new._numbers(state["symbols"])
        new.open_spans = archive.records(state["open_spans"], OpenSpan.dtype)
        return new

    def _follow_slots(self, step: Step) -> None:
        self._slot_symbols, self._named_rolls = list(step.symbols), step.named_rolls
        rolls = [NONE, *map(step.named_rolls, step.symbols)]
        self._by_slot = self._numbers(step.symbols), np.cumsum(list(map(len, rolls))), np.concatenate(rolls)

    def _numbers(self, symbols: Iterable[str]) -> Ints:
        number_of, known = self.number_of, len(self.symbols)
        numbers = np.array([number_of.setdefault(symbol, len(number_of)) for symbol in symbols], np.int64)
        if len(number_of) > known:
            self.symbols = list(number_of)
            self.open_spans = with_room(self.open_spans, len(number_of) - 1)
            new = list(map(self._hours_number, self.symbols[known:]))
            self._hours_numbers = np.append(self._hours_numbers, new)
        return numbers

    def _hours_number(self, symbol: str) -> int:
        if (hours := self._settings.estimator_for(symbol).hours()) not in self._hours:
            self._hours.append(hours)
        return self._hours.index(hours)

    def _in_hours(self, rows: Rows, are_bars: bool) -> Rows:
        for number, hours in enumerate(self._hours):
            if hours:
                is_closed = self._hours_numbers[rows["symbol"]] == number
                # A bar ends just after its last instant.
                is_closed[is_closed] = hours.sessions(rows["time_ns"][is_closed] - are_bars) == CLOSED
                rows = rows.compress(~is_closed) if is_closed.any() else rows
        return rows


def _add_events(rows: Rows, at: Ints, step: Step) -> None:
    """Give each span the jump and the forecasts of the tick that closed it, which is at `at`."""
    if len(step.jump_at):
        places = at.searchsorted(step.jump_at)
        for name in ("seq", "time_ns", "size"):
            rows[f"jump_{name}"][places] = step.jumps[name]
    rows["variances"] = np.nan
    if len(step.forecast_at) and rows["variances"].size:
        places = at.searchsorted(step.forecast_at).clip(max=len(at) - 1)
        closes_one = at[places] == step.forecast_at
        forecasts = step.forecast_rows
        rows["variances"][places[closes_one]] = forecasts["variance"][closes_one][
            :, forecasts["to_close"][0] == 0
        ]
