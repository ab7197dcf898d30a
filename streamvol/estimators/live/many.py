"""Ticks of many estimators, in any mixture, through one compiled call."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, astuple
from functools import lru_cache
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.calendars import MarketHours
from streamvol.core.events import ESTIMATE_COLUMNS, JUMP_COLUMNS, SETTLED_JUMP_COLUMNS
from streamvol.core.horizons import CLOSE, Horizon
from streamvol.core.inputs import Floats, Times
from streamvol.estimators.live import clean
from streamvol.estimators.live.as_of import (
    NO_MOMENTS,
    AsOf,
    Ints,
    Moment,
    Rows,
    compiled_feed_bars,
    compiled_feed_ticks,
    room_for,
)
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.live.suspicion import compiled_write_suspected

Events = tuple[Rows, Ints, Rows, Ints, Rows, Ints]
"""Estimates, the place of the tick on which each was emitted, and the same for jumps and settled jumps."""

_SPARE_TICKS = 4
_NO_PLACES = np.empty(0, np.int64)
_NO_EVENTS: Events = (
    np.empty(0, ESTIMATE_COLUMNS),
    _NO_PLACES,
    np.empty(0, JUMP_COLUMNS),
    _NO_PLACES,
    np.empty(0, SETTLED_JUMP_COLUMNS),
    _NO_PLACES,
)


def new_estimator(symbol: str, settings: EstimatorSettings) -> SpotVolatility:
    return _unused_estimator(settings)._twin(symbol)


@lru_cache(maxsize=32)
def _unused_estimator(settings: EstimatorSettings) -> SpotVolatility:
    return SpotVolatility(**asdict(settings))


def counts_of(estimator: SpotVolatility) -> dict[str, int]:
    """How many ticks, estimates and jumps it has numbered."""
    emitter = estimator._state.emitter
    return {"ticks": estimator.ticks, "estimates": emitter.estimates, "jumps": emitter.jumps}


class Estimators:
    """Estimators by slot. Compiled code finds each one's state by its address."""

    def __init__(self) -> None:
        self._estimators: dict[int, SpotVolatility] = {}
        self._addresses = np.zeros(0, np.int64)
        """Zero for the paper's method, which has kernels of its own."""
        self._hours_numbers = np.zeros(0, np.int64)
        self._hours: list[MarketHours | None] = [None]
        self._methods: Counter[str] = Counter()
        self._spare_room = room_for(_SPARE_TICKS)
        """A few ticks seldom cause an event, so it serves call after call."""

    def put(self, slot: int, estimator: SpotVolatility) -> None:
        if slot >= len(self._addresses):
            more = np.zeros(slot + 1, np.int64)
            self._addresses, self._hours_numbers = (
                np.r_[self._addresses, more],
                np.r_[self._hours_numbers, more],
            )
        self.remove(slot)
        settings, self._estimators[slot] = estimator.settings, estimator
        if (hours := settings.hours()) not in self._hours:
            self._hours.append(hours)
        self._hours_numbers[slot] = self._hours.index(hours)
        self._methods[settings.method] += 1
        if settings.method == "adaptive":
            self._addresses[slot] = estimator._address

    def remove(self, slot: int) -> None:
        if gone := self._estimators.pop(slot, None):
            self._addresses[slot] = 0
            self._methods[gone.settings.method] -= 1

    def as_of(self, after: Ints, slots: Ints, time_ns: Times, horizons: Sequence[Horizon]) -> AsOf:
        """Moments for `take`: each looks at the estimator in its slot once `after` ticks have been taken."""
        return AsOf.at(after, slots, time_ns, horizons, self._hours, self._hours_numbers[slots])

    def take(
        self, slots: Ints, time_ns: Times, price: Floats, lost: Ints, as_of: AsOf = NO_MOMENTS
    ) -> Events:
        """Tick `i` goes to the estimator in `slots[i]`, after `lost[i]` lost ones. `lost` may be empty.

        `as_of` is filled in on the way. The arrays must be contiguous and of these very types, which is not
        checked.
        """
        room = self._spare_room if len(slots) <= _SPARE_TICKS else room_for(len(slots))
        sessions = self._tick_sessions(slots, time_ns) if len(self._hours) > 1 else clean.ONE_SESSION
        counts = compiled_feed_ticks()(self._addresses, slots, time_ns, price, sessions, lost, *room, *as_of)
        events = self._events(room, *counts)
        return self._with_asve(events, slots, time_ns, price, as_of) if self._methods["asve"] else events

    def take_bars(self, slots: Ints, bars: Rows, as_of: AsOf = NO_MOMENTS) -> Events:
        """As `take`, for rows of `BAR`."""
        for slot in slots[self._addresses[slots] == 0][:1].tolist():
            self._estimators[slot].take_bars(bars)  # refuses them, since the paper's method needs ticks
        room, sessions = room_for(len(slots)), clean.ONE_SESSION
        if len(self._hours) > 1:
            sessions = self._sessions(slots, bars, clean.bar_sessions)
        return self._events(
            room, *compiled_feed_bars()(self._addresses, slots, bars, sessions, *room, *as_of)
        )

    def jumps_suspected(self, slots: Ints) -> NDArray[np.bool_]:
        """For each of these slots, whether its estimator is deciding on a jump. The paper's never is."""
        suspected = np.empty(len(slots), bool)
        compiled_write_suspected()(self._addresses, slots, suspected)
        return suspected

    @property
    def addresses(self) -> Ints:
        """Of each slot's state, for a kernel that only reads it. Zero for the paper's method."""
        return self._addresses

    def _events(self, room: tuple[Rows, Rows, Rows, Ints], made: int, flagged: int, ended: int) -> Events:
        if not (made or flagged or ended):
            return _NO_EVENTS
        estimates, jumps, settled, at = room
        self._spare_room = room_for(_SPARE_TICKS)
        return (
            estimates[:made],
            at[0, :made],
            jumps[:flagged],
            at[1, :flagged],
            settled[:ended],
            at[2, :ended],
        )

    def _tick_sessions(self, slots: Ints, time_ns: Times) -> Ints:
        if len(slots) != 1:
            return self._sessions(slots, time_ns, clean.sessions_of)
        hours = self._hours[self._hours_numbers.item(slots.item())]
        return np.array([hours.session(time_ns.item()) if hours else 0], np.int64)

    def _sessions(self, slots: Ints, rows: Any, sessions_of: Callable[[Any, MarketHours], Ints]) -> Ints:
        numbers, sessions = self._hours_numbers[slots], np.zeros(len(slots), np.int64)
        for number, hours in enumerate(self._hours):
            if hours and (own := numbers == number).any():
                if own.all():
                    return sessions_of(rows, hours)
                sessions[own] = sessions_of(rows.compress(own), hours)
        return sessions

    def _with_asve(self, events: Events, slots: Ints, time_ns: Times, price: Floats, as_of: AsOf) -> Events:
        """Python takes each estimator of the paper's method from one moment to the next."""
        parts, every_slot = [events[:4]], np.r_[slots, as_of.moments["slot"]]
        for slot in np.unique(every_slot[self._addresses[every_slot] == 0]).tolist():
            estimator, own = self._estimators[slot], np.flatnonzero(slots == slot)
            first, places = estimator.ticks, np.flatnonzero(as_of.moments["slot"] == slot)
            stretches = np.split(own, np.searchsorted(own, as_of.moments["after"][places]))
            for stretch, place in zip_longest(stretches, places.tolist()):
                new = estimator.take_ticks(time_ns[stretch], price[stretch])
                estimate_at, jump_at = new.estimates["tick"] - first, new.jumps["detected_tick"] - first
                parts.append((new.estimates, own[estimate_at], new.jumps, own[jump_at]))
                if place is not None:
                    _ask(estimator, Moment(as_of.moments[place : place + 1]), as_of.forecasts[place])
        estimates, estimate_at, jumps, jump_at = (np.concatenate(each) for each in zip(*parts, strict=True))
        by_estimate, by_jump = estimate_at.argsort(kind="stable"), jump_at.argsort(kind="stable")
        return estimates[by_estimate], estimate_at[by_estimate], jumps[by_jump], jump_at[by_jump], *events[4:]


def _ask(estimator: SpotVolatility, moment: Moment, forecasts: Rows) -> None:
    moment.newest_ns, emitter = estimator.time_ns or 0, estimator._state.emitter
    if emitter.jumps:
        moment.jump_size = emitter.jump["size"]
        moment.seconds_since_jump = (moment.time_ns - emitter.jump["time_ns"]) / 1e9
    if estimate := estimator.latest:
        moment.variance_per_second, moment.volatility = estimate.variance_per_second, estimate.volatility
        moment.usual_volatility = estimate.usual_volatility
        horizons = [CLOSE if row["to_close"] else row["horizon_s"] for row in forecasts]
        made = estimator.forecasts(horizons, max(moment.time_ns, moment.newest_ns))
        forecasts[:] = [astuple(forecast)[1:] for forecast in made]


def known_at(
    estimator: SpotVolatility,
    at_ns: Times,
    horizons: Sequence[Horizon],
    time_ns: Times,
    price: Floats,
    bars: Rows | None = None,
) -> tuple[AsOf, Events]:
    """Feed one estimator its ticks, or the `bars` that end at `time_ns`. Both kinds of time are in order.

    What it knew at each of `at_ns` includes the ticks and the bars of that very time.
    """
    alone = Estimators()
    alone.put(0, estimator)
    after = np.searchsorted(time_ns, at_ns, "right")
    as_of = alone.as_of(after, np.zeros(len(at_ns), np.int64), at_ns, horizons)
    slots = np.zeros(len(time_ns), np.int64)
    if bars is None:
        return as_of, alone.take(slots, time_ns, price, _NO_PLACES, as_of)
    return as_of, alone.take_bars(slots, bars, as_of)
