"""The live estimator of one instrument."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamvol.compiled import kernel
from streamvol.live.settings import EstimatorSettings
from streamvol.live.updates import Updates
from streamvol.records import ESTIMATE_COLUMNS, JUMP_COLUMNS, Estimate, Jump
from streamvol_connectors.errors import InputError

_COUNTS = ("ticks", "used", "bad_price", "late", "time_ns", "estimates", "jumps")
_STATE = np.dtype([*((n, "<i8") for n in _COUNTS), *((n, "<f8") for n in ("y", "variance", "seconds"))])
_WARM_TICKS = 200


@kernel
def _run(state: Any, times: Any, prices: Any, year: float, estimates: Any, jumps: Any) -> tuple[int, int]:
    s, n, m = state[0], 0, 0
    for i in range(len(times)):
        s.ticks += 1
        if not 0 < prices[i] < np.inf:
            s.bad_price += 1
            continue
        if s.used and times[i] < s.time_ns:
            s.late += 1
            continue
        y = np.log(prices[i])
        if s.used > _WARM_TICKS and (y - s.y) ** 2 > 100 * s.variance > 0:
            j = jumps[m]
            j.seq, j.size, j.score = s.jumps, y - s.y, abs(y - s.y) / np.sqrt(s.variance)
            j.tick, j.detected_tick, j.time_ns, j.detected_time_ns = (
                s.ticks - 1,
                s.ticks - 1,
                times[i],
                times[i],
            )
            s.jumps, m = s.jumps + 1, m + 1
        elif s.used:
            s.variance += ((y - s.y) ** 2 - s.variance) / min(s.used, 500)
            s.seconds += ((times[i] - s.time_ns) / 1e9 - s.seconds) / min(s.used, 500)
        s.y, s.time_ns, s.used = y, times[i], s.used + 1
        if s.used >= _WARM_TICKS and s.used % 8 == 0 and s.seconds > 0:
            e = estimates[n]
            e.seq, e.tick, e.time_ns, e.price = s.estimates, s.ticks - 1, times[i], prices[i]
            e.variance_per_tick, e.ticks_per_second = s.variance, 1 / s.seconds
            e.variance_per_second = s.variance / s.seconds
            e.volatility = np.sqrt(e.variance_per_second * year)
            e.volatility_low, e.volatility_high = e.volatility * 0.95, e.volatility / 0.95
            e.noise_sd, e.block_ticks = 0.0, 1
            s.estimates, n = s.estimates + 1, n + 1
    return n, m


class SpotVolatility:
    """Spot volatility and jump flags for one instrument. Keywords are those of `EstimatorSettings`."""

    def __init__(self, symbol: str = "", **settings: Any) -> None:
        self.symbol = symbol
        self.settings = EstimatorSettings(**settings)
        self._state: NDArray[np.void] = np.zeros(1, _STATE)

    def update(self, time_ns: int, price: float) -> Sequence[Estimate | Jump]:
        """Take one tick and return the events that it causes, usually none."""
        return list(self.update_many([time_ns], [price]).events())

    def update_many(self, time_ns: ArrayLike, price: ArrayLike) -> Updates:
        """Take many ticks. The events are those of calling `update` on each, bit for bit."""
        times, prices = np.array(time_ns, np.int64), np.array(price, np.float64)
        estimates, jumps = np.empty(len(times), ESTIMATE_COLUMNS), np.empty(len(times), JUMP_COLUMNS)
        n, m = _run(self._state, times, prices, self.settings.year_seconds, estimates, jumps)
        return Updates(self.symbol, estimates[:n].copy(), jumps[:m].copy())

    @property
    def ticks(self) -> int:
        """How many ticks were passed in, dropped ones included."""
        return int(self._state["ticks"][0])

    @property
    def time_ns(self) -> int | None:
        """The time of the newest tick accepted. Earlier ticks are late."""
        return int(self._state["time_ns"][0]) if self._state["used"][0] else None

    @property
    def drops(self) -> dict[str, int]:
        """How many ticks were dropped, by reason. Reasons that never occurred are left out."""
        return {r: n for r in ("bad_price", "late") if (n := int(self._state[r][0]))}

    @property
    def warm_up(self) -> float:
        """Progress towards the first estimate, from 0 to 1."""
        return min(int(self._state["used"][0]) / _WARM_TICKS, 1.0)

    def restart(self) -> None:
        """Forget the market and warm up afresh, as for a day replayed again. Counters and `seq` go on."""
        for name in ("used", "variance", "seconds"):
            self._state[name] = 0

    def save(self) -> bytes:
        """The symbol, the settings and the whole state, in a versioned format."""
        return json.dumps([self.symbol, asdict(self.settings), self._state.tobytes().hex()]).encode()

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        """Resume exactly where `save` left off. Raises `InputError` if `saved` is damaged."""
        try:
            symbol, settings, state = json.loads(saved)
        except ValueError as error:
            raise InputError("the saved estimator is damaged") from error
        estimator = cls(symbol, **settings)
        estimator._state = np.frombuffer(bytearray.fromhex(state), _STATE)
        return estimator
