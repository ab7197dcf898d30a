"""The live estimator of a pair of instruments."""

import base64
import math
from collections import Counter
from dataclasses import astuple, replace
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray

from streamvol.core.events import Covolatility
from streamvol.core.inputs import Floats, Times
from streamvol.core.public import public
from streamvol.core.records import Array, Record, clear
from streamvol.core.rolls import NO_ROLLS
from streamvol.core.times import TimeReader
from streamvol.estimators.live import snapshot
from streamvol.estimators.live.batch_order import oldest_first
from streamvol.estimators.live.clean import Filter, drops, filter_ticks, filtering, forget, rolls
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.pairs.refresh import Refresh, WaitingTick, synchronise
from streamvol.estimators.pairs.running_mean import MEMORY_SECONDS, Tracker, track
from streamvol_connectors.errors import InputError

MOST_WAITING_TICKS = 65_536
_MINUTE_NS = 60 * 10**9


class _State(Record):
    filter_a: Filter
    filter_b: Filter
    refresh: Refresh
    tracker: Tracker
    roll_steps: Annotated[Array[float], 2]
    """The sum of each leg's steps at rolls, which is taken from its log prices."""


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
        self._state = _State()
        self._filters = self._state.filter_a, self._state.filter_b
        self._queue = np.empty(MOST_WAITING_TICKS, WaitingTick.dtype)

    def update(self, symbol: str, time_ns: Any, price: float) -> list[Covolatility]:
        """Take one tick of either leg, and return the values that it causes, usually none."""
        return self.update_many(symbol, [time_ns], [price])

    def update_many(self, symbol: str, time_ns: Any, price: Any = None) -> list[Covolatility]:
        """Take columns, a Series or a frame of one leg. The values are those of `update`, bit for bit."""
        if symbol not in (self.symbol_a, self.symbol_b):
            raise InputError(f"{symbol!r} is no leg of the pair {self.symbol_a!r} and {self.symbol_b!r}")
        leg = int(symbol == self.symbol_b)
        order = self._filters[leg].order
        newest_ns = order.time_ns if order.accepted else None
        return self.take_ticks(symbol, *oldest_first(*self._times[leg].read_ticks(time_ns, price, newest_ns)))

    def note_roll(self, symbol: str) -> None:
        """The next tick of that leg is of another contract, or comes after a split. Its step is left out."""
        filtering.note_roll(self._filters[symbol == self.symbol_b])

    def take_ticks(
        self, symbol: str, time_ns: Times, price: Floats, named_rolls: Times = NO_ROLLS
    ) -> list[Covolatility]:
        """For the engine: `update_many` on nanoseconds, in a feed's own order. It refuses nothing."""
        leg, state = int(symbol == self.symbol_b), self._state
        clean = self._clean(leg, time_ns, price, named_rolls)
        steps = synchronise(state.refresh.rows, self._queue, leg, clean["time_ns"], clean["log_price"])
        rows = track(state.tracker.rows, steps, self._settings["memory_seconds"]) if len(steps) else []
        values = [Covolatility(self.symbol_a, self.symbol_b, self._seq + i, *r) for i, r in enumerate(rows)]
        self._seq += len(values)
        if latest := values[-1] if values else self.latest:
            heard_a_ns, heard_b_ns = state.refresh.rows["legs"]["heard_ns"][0].tolist()
            age_seconds = 60.0 * (abs(heard_a_ns - heard_b_ns) // _MINUTE_NS)
            self.latest = (
                latest if age_seconds == latest.age_seconds else replace(latest, age_seconds=age_seconds)
            )
        return values

    def _clean(self, leg: int, time_ns: Times, price: Floats, named_rolls: Times) -> NDArray[np.void]:
        """Clean ticks, whose log prices run on across rolls."""
        own, sums = self._filters[leg], self._state.rows["roll_steps"][0]
        before = own.prints.log_price
        rolls.attach(own.rolls, named_rolls)
        clean, _ = filter_ticks(own, time_ns, price, self._hours)
        own.rolls.address = own.rolls.count = 0
        if sums[leg] or clean["after_roll"].any():
            steps = np.diff(clean["log_price"], prepend=before) * (clean["after_roll"] != 0)
            totals = np.cumsum(np.r_[sums[leg], steps])
            clean["log_price"] -= totals[1:]
            sums[leg] = totals[-1]
        return clean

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
