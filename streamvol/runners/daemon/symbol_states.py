"""The state and the counters of every symbol, worked out again only for those that have changed."""

import time
from collections import Counter
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from streamvol.core.events import ESTIMATE_ROW
from streamvol.engine.engine import Engine
from streamvol.engine.instrument import Instrument
from streamvol.engine.rows import NO_SEQ
from streamvol.engine.table import Ints, with_room
from streamvol.runners.daemon.turns import in_turns
from streamvol.runners.daemon.web.view import SymbolStatus

_LOOK = np.dtype(
    [(name, np.int64) for name in ("messages", "time_ns", "stale_ns", "clock_offset_ns", "bar_wait_ns")]
)
"""How far a slot had got when it was last looked at, what counted as stale, and how its clock stood."""
_ESTIMATE_BYTES = np.dtype((np.void, ESTIMATE_ROW.size))
_MINUTE_NS = 60 * 10**9
_NEVER_NS = 2**61
_SLOTS_AT_ONCE = 100


class SymbolStates:
    """A symbol's status stays the same object for as long as nothing about it has changed."""

    def __init__(self, engine: Engine, stale_seconds: float) -> None:
        self._engine = engine
        self.stale_seconds = stale_seconds
        self._by_slot: dict[int, SymbolStatus] = {}
        self._looks = np.zeros(0, _LOOK)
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

        may_differ = (rows["messages"] != looks["messages"]) | (looks["stale_ns"] != stale_ns)
        # Markets open and close on the minute of the ticks' clock, and a silence counts from the open.
        for behind_ns in (looks["clock_offset_ns"], looks["clock_offset_ns"] + stale_ns):
            may_differ |= (then_ns - behind_ns) // _MINUTE_NS != (now_ns - behind_ns) // _MINUTE_NS
        may_differ |= fell_silent(used_ns + looks["bar_wait_ns"]) | fell_silent(rows["stream"]["arrival_ns"])
        return np.flatnonzero(may_differ)

    def _look_at(self, slots: Ints, now_ns: int) -> None:
        symbols, instruments = self._engine.slots.symbols, self._engine.instruments
        self._looks = looks = with_room(self._looks, len(symbols))
        rows = self._engine.slots.table[slots]
        counts, arrival_ns = rows["counts"], rows["stream"]["arrival_ns"]
        columns = (
            *(slots, rows["messages"] != looks["messages"][slots], counts["ticks"], counts["restarts"]),
            *(counts["heard_time_ns"], counts["heard_seq"], arrival_ns),
            *(rows["has_estimate"], rows["estimate"].view(_ESTIMATE_BYTES)),
            self._engine.slots.estimators.jumps_suspected(slots),
        )
        for row in zip(*(column.tolist() for column in columns), strict=True):
            slot, changed, ticks, restarts, heard_ns, seq, arrived_ns, has_estimate, estimate, suspected = row
            old, instrument = self._by_slot.get(slot), instruments.get(symbols[slot])
            if old and not (instrument and instrument.slot == slot and instrument.symbol == old.symbol):
                self._count_drops(self._by_slot.pop(slot).drops, {})
                old = None
            if not instrument or instrument.slot != slot:
                continue
            state, notice = instrument.condition(now_ns, self.stale_seconds)
            if old and not changed and (old.state, old.notice) == (state, notice):
                continue
            lost = instrument.lost_ticks
            looks["clock_offset_ns"][slot] = offset_ns = instrument.clock_offset_ns
            looks["bar_wait_ns"][slot] = instrument.bar_wait_ns
            new = self._by_slot[slot] = SymbolStatus(
                symbol=instrument.symbol,
                state=state,
                warm_up=instrument.estimator.warm_up,
                ticks=ticks,
                drops=dict(instrument.drops()),
                gaps=instrument.gaps,
                lag_seconds=(arrived_ns - heard_ns) / 1e9 if arrived_ns else None,
                estimate_row=estimate if has_estimate else None,
                jump=instrument.jump,
                restarts=restarts,
                notice=notice,
                lost_ticks=lost,
                ever_lost_ticks=old.ever_lost_ticks + max(lost - old.lost_ticks, 0) if old else lost,
                tick_seq=seq if seq != NO_SEQ and arrived_ns else None,
                jump_suspected=suspected,
                clock_offset_ns=offset_ns,
            )
            self._count_drops(old.drops if old else {}, new.drops)
        looks["messages"][slots], looks["time_ns"][slots] = rows["messages"], now_ns
        looks["stale_ns"][slots] = self._stale_ns

    def _count_drops(self, old: Mapping[str, int], new: Mapping[str, int]) -> None:
        if new != old:
            self._symbol_drops.update(new)
            self._symbol_drops.subtract(old)
