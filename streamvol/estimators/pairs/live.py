"""The live estimator of a pair of instruments."""

import base64
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import astuple, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import entry_point
from streamvol.core.events import Covolatility
from streamvol.core.inputs import PRICE_TYPES, Floats, Times, as_prices, as_ticks
from streamvol.core.public import public
from streamvol.core.records import clear
from streamvol.core.rolls import NO_ROLLS
from streamvol.core.times import TimeReader
from streamvol.estimators.live import snapshot
from streamvol.estimators.live.batch_order import oldest_first
from streamvol.estimators.live.clean import drops, filtering, forget, rolls, sessions_of
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.pairs import kernel
from streamvol.estimators.pairs.refresh import WaitingTick
from streamvol.estimators.pairs.running_mean import MEMORY_SECONDS, Value
from streamvol_connectors.errors import InputError


@public
class SpotCovolatility:
    """The spot covariance, correlation and beta of `symbol_a` on `symbol_b`, from ticks as they come.

    `latest` is the newest `Covolatility`. There is none until the noise has been measured, which takes from a
    few minutes to an hour, or while a price has never moved. While one leg is silent, `latest` stands and its
    `age_seconds` grows. The return over that silence is left out.

    Each leg's ticks must be in order, but the legs may take turns in any way: the one that is ahead waits.
    Once 65,536 ticks wait, every other one is dropped as `too_far_ahead`. `calendar`, `trading_hours` and
    `tz` are as for `SpotVolatility`.

    Args:
        memory_seconds: About how far back the values look. Less follows changes sooner, and scatters more.
    """

    def __init__(
        self,
        symbol_a: str,
        symbol_b: str,
        *,
        memory_seconds: float = MEMORY_SECONDS,
        calendar: str | None = None,
        trading_hours: str | None = None,
        tz: str | None = None,
    ) -> None:
        if not (isinstance(symbol_a, str) and isinstance(symbol_b, str)) or symbol_a == symbol_b:
            raise InputError(f"a pair needs two different symbols, not {symbol_a!r} and {symbol_b!r}")
        if not (isinstance(memory_seconds, int | float | np.integer) and 0 < memory_seconds < math.inf):
            raise InputError(f"memory_seconds must be a positive number, not {memory_seconds!r}")
        self.symbol_a, self.symbol_b = symbol_a, symbol_b
        self.latest: Covolatility | None = None
        """The newest value. While one leg is silent it stays, and its `age_seconds` grows."""
        market = EstimatorSettings(trading_hours=trading_hours, tz=tz, calendar=calendar)
        self._hours, self._times = market.hours(), (TimeReader(market.zone), TimeReader(market.zone))
        self._settings: dict[str, Any] = {
            "memory_seconds": float(memory_seconds),
            "trading_hours": trading_hours,
            "tz": market.tz,
            "calendar": calendar,
        }
        self._seq = 0
        self._state, workspace = kernel.State(), kernel.Workspace(np.empty(1, kernel.Workspace.dtype))
        self._filters = self._state.filter_a, self._state.filter_b
        workspace.memory_seconds = float(memory_seconds)
        self._queue, self._values = workspace.rows["queue"][0], workspace.rows["values"][0]
        self._addresses = self._state.rows.ctypes.data, workspace.rows.ctypes.data

    def update(self, symbol: str, time_ns: Any, price: float) -> list[Covolatility]:
        """Take one tick of either leg, and return the values that it causes, usually none."""
        leg, (state, workspace) = self._leg_of(symbol), self._addresses
        price = price if type(price) in PRICE_TYPES else as_prices([price]).item()
        if (at_ns := self._times[leg].read_plain(time_ns)) is None:
            at_ns = self._times[leg].read_one(time_ns, self._newest_ns(leg))
        session = self._hours.session(at_ns) if self._hours else 0
        try:
            count, silent_minutes = _compiled_take_tick()(state, workspace, leg, at_ns, price, session)
        except (OverflowError, TypeError):  # a number beyond 64 bits
            as_ticks([at_ns], [price])  # raises the clearer error
            raise
        return self._note(self._values, count, silent_minutes)

    def update_many(self, symbol: str, time_ns: Any, price: Any = None) -> list[Covolatility]:
        """Take columns, a Series or a frame of one leg. The values are those of `update`, bit for bit."""
        leg = self._leg_of(symbol)
        times, prices, _ = self._times[leg].read_ticks(time_ns, price, self._newest_ns(leg))
        return self.take_ticks(symbol, *oldest_first(times, prices))

    def _leg_of(self, symbol: str) -> int:
        if symbol not in (self.symbol_a, self.symbol_b):
            raise InputError(f"{symbol!r} is no leg of the pair {self.symbol_a!r} and {self.symbol_b!r}")
        return 0 if symbol == self.symbol_a else 1

    def _newest_ns(self, leg: int) -> int | None:
        order = self._filters[leg].order
        return order.time_ns if order.accepted else None

    def note_roll(self, symbol: str) -> None:
        """The next tick of that leg is of another contract, or comes after a split. Its step is left out."""
        filtering.note_roll(self._filters[symbol == self.symbol_b])

    def take_ticks(
        self, symbol: str, time_ns: Times, price: Floats, named_rolls: Times = NO_ROLLS
    ) -> list[Covolatility]:
        """For the engine: `update_many` on nanoseconds, in a feed's own order. It refuses nothing."""
        leg, values = int(symbol == self.symbol_b), np.empty(len(price) + kernel.MOST_STEPS, Value.dtype)
        own, sessions = self._filters[leg].rolls, sessions_of(time_ns, self._hours)
        rolls.attach(own, named_rolls)
        count, silent_minutes = kernel.take_ticks(*self._addresses, leg, time_ns, price, sessions, values)
        own.address = own.count = 0
        return self._note(values, count, silent_minutes)

    def _note(self, rows: NDArray[np.void], count: int, silent_minutes: int) -> list[Covolatility]:
        """Number the first `count` rows, and bring `latest` up to date."""
        values = []
        if count:
            for row in rows[:count].tolist():
                values.append(Covolatility(self.symbol_a, self.symbol_b, self._seq, *row))
                self._seq += 1
            self.latest = values[-1]
        if self.latest is not None and self.latest.age_seconds != 60.0 * silent_minutes:
            self.latest = replace(self.latest, age_seconds=60.0 * silent_minutes)
        return values

    @property
    def drops(self) -> dict[str, int]:
        """How many ticks of both legs were dropped, by reason. Reasons that never occurred are left out."""
        counts = Counter(too_far_ahead=self._state.refresh.thinned)
        for own in self._filters:
            counts.update(drops(own))
        return dict(+counts)

    def restart(self) -> None:
        """Forget the market and warm up afresh, as for a day replayed again. Counters and `seq` go on."""
        state, thinned = self._state, self._state.refresh.thinned
        for own in self._filters:
            forget(own)
        clear(state.refresh, state.tracker)
        state.refresh.thinned = thinned
        self.latest = None

    def save(self) -> bytes:
        """The symbols, the settings and the whole state, in a versioned format."""
        header = {
            "symbols": [self.symbol_a, self.symbol_b],
            "settings": self._settings,
            "seq": self._seq,
            "latest": self.latest and astuple(self.latest),
            "waiting": base64.b64encode(self._queue[self._waiting].tobytes()).decode(),
        }
        return snapshot.pack("pair", header, self._state.rows)

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        """Resume exactly where `save` left off. Raises `InputError` if `saved` is damaged."""
        stored = snapshot.unpack("pair", saved)
        header = stored.header
        try:
            pair = cls(*header["symbols"], **header["settings"])
            snapshot.fill(pair._state.rows, stored)
            pair._queue[pair._waiting] = np.frombuffer(base64.b64decode(header["waiting"]), WaitingTick.dtype)
            pair._seq, pair.latest = header["seq"], header["latest"] and Covolatility(*header["latest"])
        except (KeyError, TypeError, ValueError) as error:
            raise InputError("the saved pair is damaged") from error
        return pair

    def __reduce__(self) -> tuple[Any, ...]:
        return self.restore, (self.save(),)

    def __repr__(self) -> str:
        state = f"correlation {self.latest.correlation:.2f}" if self.latest else "warming up"
        return f"<SpotCovolatility {self.symbol_a!r} on {self.symbol_b!r}: {state}>"

    @property
    def _waiting(self) -> slice:
        return slice(self._state.refresh.first, self._state.refresh.stop)


@cache
def _compiled_take_tick() -> Callable[[int, int, int, int, float, int], tuple[int, int]]:
    return entry_point(kernel.take_tick, 0, 0, 0, 0, 0.0, 0)
