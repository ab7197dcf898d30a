"""The state and the counters of every symbol, worked out again only for those that have changed."""

import time
from collections import Counter
from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from streamvol.core.events import ESTIMATE_ROW
from streamvol.core.records import Record
from streamvol.engine.engine import Engine
from streamvol.engine.instrument import Instrument
from streamvol.engine.readings import UNKNOWN, dropped_ticks
from streamvol.engine.rows import NO_SEQ
from streamvol.engine.table import Ints, Rows, with_room
from streamvol.engine.timeline import replay_offset_ns
from streamvol.runners.daemon.turns import in_turns
from streamvol.runners.daemon.web.view import SymbolStatus


class _Look(Record):
    """How far a slot had got when it was last looked at, what counted as stale, and how its clock stood."""

    messages: int
    edits: int
    time_ns: int
    stale_ns: int
    clock_offset_ns: int
    bar_wait_ns: int
    dropped: int
    """As `dropped_ticks` gave it if the symbol was live and warm, else `UNKNOWN`."""
    open_minute: int
    """A minute of the ticks' clock in which its market was open, or `_ALWAYS`."""


_ESTIMATE_BYTES = np.dtype((np.void, ESTIMATE_ROW.size))
_MINUTE_NS = 60 * 10**9
_NEVER_NS = 2**61
_ALWAYS = -(2**62)
_SLOTS_AT_ONCE = 100


class SymbolStates:
    """A symbol's status stays the same object for as long as nothing about it has changed."""

    def __init__(self, engine: Engine, stale_seconds: float) -> None:
        self._engine = engine
        self.stale_seconds = stale_seconds
        self._by_slot: dict[int, SymbolStatus] = {}
        self._looks = np.zeros(0, _Look.dtype)
        self._symbol_drops: Counter[str] = Counter()
        self._most_drops: Counter[str] = Counter()

    def status(self, instrument: Instrument, now_ns: int) -> SymbolStatus:
        self._look_at(np.array([instrument.slot]), now_ns)
        return self._by_slot[instrument.slot]

    def statuses(self) -> list[SymbolStatus]:
        """All at one moment, which takes long if thousands have changed."""
        now_ns = time.time_ns()
        self._look_at(self._slots_to_check(now_ns), now_ns)
        return list(self._by_slot.values())

    async def survey(self) -> list[SymbolStatus]:
        """`statuses`, while ticks keep moving. None is older than the call."""
        slots = self._slots_to_check(time.time_ns())
        parts = [slots[start : start + _SLOTS_AT_ONCE] for start in range(0, len(slots), _SLOTS_AT_ONCE)]
        await in_turns(lambda part: self._look_at(part, time.time_ns()), parts)
        return list(self._by_slot.values())

    def drops(self, others: Counter[str]) -> Counter[str]:
        """The drops of the symbols as last looked at, and `others`, by reason.

        A symbol's count falls when held ticks are used after all, but a counter in Prometheus must not.
        """
        self._most_drops |= self._symbol_drops
        return self._most_drops + others

    @property
    def _stale_ns(self) -> int:
        return int(min(self.stale_seconds * 1e9, _NEVER_NS))

    def _slots_to_check(self, now_ns: int) -> Ints:
        """The slots that have had a message, or whose state the clock alone may have changed."""
        count, stale_ns = len(self._engine.slots.symbols), self._stale_ns
        self._looks = with_room(self._looks, count)
        rows, looks = self._engine.slots.table[:count], self._looks[:count]
        then_ns, used_ns = looks["time_ns"], rows["stream"]["used_ns"]

        def fell_silent(since_ns: Ints) -> NDArray[np.bool_]:
            return np.asarray((now_ns - since_ns > stale_ns) != (then_ns - since_ns > stale_ns))

        may_differ = _have_changed(rows, looks) | (looks["stale_ns"] != stale_ns)
        # Markets open and close on the minute of the ticks' clock, and a silence counts from the open.
        for behind_ns in (looks["clock_offset_ns"], looks["clock_offset_ns"] + stale_ns):
            may_differ |= (then_ns - behind_ns) // _MINUTE_NS != (now_ns - behind_ns) // _MINUTE_NS
        may_differ |= fell_silent(used_ns + looks["bar_wait_ns"]) | fell_silent(rows["stream"]["arrival_ns"])
        return np.flatnonzero(may_differ)

    def _look_at(self, slots: Ints, now_ns: int) -> None:
        self._looks = looks = with_room(self._looks, len(self._engine.slots.symbols))
        rows, dropped = self._engine.slots.table[slots], dropped_ticks(self._engine.slots, slots)
        changed = _have_changed(rows, looks[slots])
        are_steady = changed & self._are_steady(rows, looks[slots], dropped, now_ns)
        counts, stream = rows["counts"], rows["stream"]
        offsets_now_ns = replay_offset_ns(stream["used_ns"], stream["newest_ns"])
        columns = (
            *(slots, changed, are_steady, dropped, counts["ticks"], counts["heard_time_ns"]),
            *(counts["heard_seq"], stream["arrival_ns"], offsets_now_ns),
            *(rows["has_estimate"], rows["estimate"].view(_ESTIMATE_BYTES)),
            self._engine.slots.estimators.jumps_suspected(slots),
        )
        symbols, instruments = self._engine.slots.symbols, self._engine.instruments
        offsets_ns = looks["clock_offset_ns"]
        for slot, has_changed, is_steady, drops, *row in zip(*(c.tolist() for c in columns), strict=True):
            ticks, heard_ns, seq, arrived_ns, offset_ns, has_estimate, estimate, suspected = row
            if is_steady:
                status, offsets_ns[slot] = self._by_slot[slot], offset_ns
            elif closer := self._look_closer(slot, has_changed, drops, now_ns):
                status, offset_ns = closer, closer.clock_offset_ns
            else:
                continue
            self._by_slot[slot] = replace(
                status,
                ticks=ticks,
                lag_seconds=(arrived_ns - heard_ns) / 1e9 if arrived_ns else None,
                estimate_row=estimate if has_estimate else None,
                jump=instruments[symbols[slot]].jump,
                tick_seq=seq if seq != NO_SEQ and arrived_ns else None,
                jump_suspected=suspected,
                clock_offset_ns=offset_ns,
            )
        looks["messages"][slots], looks["edits"][slots] = rows["messages"], rows["edits"]
        looks["time_ns"][slots], looks["stale_ns"][slots] = now_ns, self._stale_ns

    def _are_steady(self, rows: Rows, looks: Rows, dropped: Ints, now_ns: int) -> NDArray[np.bool_]:
        """Which symbols were live, and have since had only good ticks, while their market stayed open."""
        used_ns, newest_ns = rows["stream"]["used_ns"], rows["stream"]["newest_ns"]
        clock_ns, minute = now_ns - replay_offset_ns(used_ns, newest_ns), looks["open_minute"]
        is_open = (newest_ns // _MINUTE_NS == minute) & (clock_ns // _MINUTE_NS == minute)
        is_open |= minute == _ALWAYS
        is_clean = (rows["edits"] == looks["edits"]) & (dropped == looks["dropped"]) & (dropped != UNKNOWN)
        return np.asarray(is_open & is_clean & (now_ns - used_ns <= self._stale_ns))

    def _look_closer(self, slot: int, has_changed: bool, dropped: int, now_ns: int) -> SymbolStatus | None:
        """A status without the fields that each tick changes. None if the old one holds, or none is due."""
        old, look = self._by_slot.get(slot), self._looks[slot]
        instrument = self._engine.instruments.get(self._engine.slots.symbols[slot])
        look["dropped"] = UNKNOWN
        if old and not (instrument and instrument.slot == slot and instrument.symbol == old.symbol):
            self._count_drops(self._by_slot.pop(slot).drops, {})
            old = None
        if not instrument or instrument.slot != slot:
            return None
        state, notice = instrument.condition(now_ns, self.stale_seconds)
        if old and not has_changed and (old.state, old.notice) == (state, notice):
            return None
        lost, drops, estimator = instrument.lost_ticks, dict(instrument.drops()), instrument.estimator
        warm_up, bar_wait_ns = estimator.warm_up, instrument.bar_wait_ns
        look["clock_offset_ns"] = offset_ns = instrument.clock_offset_ns
        look["bar_wait_ns"] = bar_wait_ns
        if state == "live" and warm_up == 1 and not bar_wait_ns and notice == instrument.notice:
            look["dropped"] = dropped
            look["open_minute"] = (
                (now_ns - offset_ns) // _MINUTE_NS if estimator.settings.hours() else _ALWAYS
            )
        self._count_drops(old.drops if old else {}, drops)
        return SymbolStatus(
            symbol=instrument.symbol,
            state=state,
            warm_up=warm_up,
            ticks=0,
            drops=drops,
            gaps=instrument.gaps,
            lag_seconds=None,
            estimate_row=None,
            jump=None,
            restarts=instrument.restarts,
            notice=notice,
            lost_ticks=lost,
            ever_lost_ticks=old.ever_lost_ticks + max(lost - old.lost_ticks, 0) if old else lost,
            clock_offset_ns=offset_ns,
        )

    def _count_drops(self, old: Mapping[str, int], new: Mapping[str, int]) -> None:
        if new != old:
            self._symbol_drops.update(new)
            self._symbol_drops.subtract(old)


def _have_changed(rows: Rows, looks: Rows) -> NDArray[np.bool_]:
    return np.asarray((rows["messages"] != looks["messages"]) | (rows["edits"] != looks["edits"]))
