"""What was known of many symbols at given times, while their history streams past."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol.core.bars import BAR
from streamvol.core.horizons import CLOSE, Horizon
from streamvol.core.inputs import Floats, Times
from streamvol.core.symbols import places_of
from streamvol.core.tables import frame_of
from streamvol.engine.frames import Prices
from streamvol.engine.settings import EngineSettings
from streamvol.engine.table import Ints, Rows
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.many import known_at, new_estimator

Result = TypeVar("Result")
Drops = dict[str, dict[str, int]]
"""For each symbol that was fed, the ticks or bars that were dropped, by reason."""

_MOMENT_FIELDS = {
    "volatility": "volatility",
    "usual_volatility": "usual_volatility",
    "last_jump_size": "jump_size",
    "seconds_since_jump": "seconds_since_jump",
}
_FORECAST_FIELDS = ("variance", "move_95", "move_99", "touch_95", "touch_99")
_NO_TIMES: Times = np.empty(0, np.int64)


class Features:
    """An estimator for each symbol, which is fed once and asked on the way."""

    def __init__(self, settings: EngineSettings, horizons: Sequence[Horizon]) -> None:
        self._settings, self._horizons = settings, horizons
        self._nothing: tuple[Times, Floats, Rows | None] = _NO_TIMES, np.empty(0), None
        self._estimators: dict[str, SpotVolatility] = {}
        self._ahead = dict(_forecast_columns(horizons))
        self.columns = [*_MOMENT_FIELDS, *self._ahead]

    def at(self, history: Iterable[Prices], symbols: list[str], symbol_index: Ints, time_ns: Times) -> Floats:
        """The values at these symbols and times, in any order, indexed [column, row]."""
        values = np.full((len(self.columns), len(time_ns)), np.nan)
        waiting = {
            symbol: rows[time_ns[rows].argsort(kind="stable")]
            for symbol, rows in zip(symbols, places_of(symbol_index, len(symbols)), strict=True)
        }
        waiting_ns = {symbol: time_ns[rows] for symbol, rows in waiting.items()}

        def answer(symbol: str, own: Prices | None) -> None:
            if len(at_ns := waiting_ns.get(symbol, _NO_TIMES)):
                # The next chunk may have more rows of this one's last time.
                count = np.searchsorted(at_ns, own.time_ns[-1]) if own else len(at_ns)
                values[:, waiting[symbol][:count]] = self._feed(symbol, own, at_ns[:count])
                waiting[symbol], waiting_ns[symbol] = waiting[symbol][count:], at_ns[count:]

        for chunk in history:
            _for_each_symbol(answer, chunk)
        for symbol in self._estimators:
            answer(symbol, None)
        return values

    def every(self, history: Iterable[Prices], step_ns: int) -> Iterator[pl.DataFrame]:
        """A row at the end of each step in which a symbol had a price, in the order of time and symbol."""
        open_steps: dict[str, int] = {}

        def answer(now_ns: int, symbol: str, own: Prices) -> tuple[str, Times, Floats]:
            ends = -(-own.time_ns // step_ns) * step_ns
            if symbol in open_steps:
                ends = np.r_[open_steps.pop(symbol), ends]
            ends = ends[np.diff(ends, prepend=ends[0] - 1) > 0]
            if ends[-1] >= now_ns:
                open_steps[symbol], ends = ends[-1], ends[:-1]
            return symbol, ends, self._feed(symbol, own, ends)

        for chunk in history:
            if len(chunk.time_ns):
                now_ns = chunk.time_ns.max()
                parts = _for_each_symbol(partial(answer, now_ns), chunk)
                over = [symbol for symbol, end_ns in open_steps.items() if end_ns < now_ns]
                yield self._table(parts + [self._close(symbol, open_steps.pop(symbol)) for symbol in over])
        yield self._table([self._close(*each) for each in open_steps.items()])

    def drops(self) -> Drops:
        return {symbol: estimator.drops for symbol, estimator in self._estimators.items()}

    def frame(self, values: Floats) -> pl.DataFrame:
        return frame_of(dict(zip(self.columns, values, strict=True)))

    def _close(self, symbol: str, end_ns: int) -> tuple[str, Times, Floats]:
        return symbol, (at_ns := np.array([end_ns])), self._feed(symbol, None, at_ns)

    def _table(self, parts: list[tuple[str, Times, Floats]]) -> pl.DataFrame:
        symbols, times, values = zip(*parts, ("", _NO_TIMES, np.empty((len(self.columns), 0))), strict=True)
        index = np.repeat(np.arange(len(symbols)), list(map(len, times)))
        rows = labels(symbols, index, np.concatenate(times))
        return rows.hstack(self.frame(np.concatenate(values, axis=1))).sort("time", "symbol")

    def _feed(self, symbol: str, own: Prices | None, at_ns: Times) -> Floats:
        if symbol not in self._estimators:
            new = new_estimator(symbol, self._settings.estimator_for(symbol))
            self._estimators[symbol] = self._settings.brief(new)
        if own and own.bars is not None:
            self._nothing = _NO_TIMES, np.empty(0), np.empty(0, BAR)  # spares compiling the ticks' way
        rows = (own.time_ns, own.price, own.bars) if own else self._nothing
        (moments, _, forecasts), _ = known_at(self._estimators[symbol], at_ns, self._horizons, *rows)
        columns: list[NDArray[np.float64]] = [moments[field] for field in _MOMENT_FIELDS.values()]
        columns += [forecasts[field][:, place] for place, field in self._ahead.values()]
        return np.stack(columns)


def _forecast_columns(horizons: Sequence[Horizon]) -> Iterator[tuple[str, tuple[int, str]]]:
    """Each one's name, with the place of its horizon and its field."""
    for place, horizon in enumerate(horizons):
        yield "last_price", (place, "price")
        suffix = horizon if isinstance(horizon, str) else f"{horizon:.15g}"
        yield from ((f"{field}_{suffix}", (place, field)) for field in _FORECAST_FIELDS)
        if horizon == CLOSE:
            yield "seconds_to_close", (place, "horizon_s")


def _for_each_symbol(work: Callable[[str, Prices], Result], chunk: Prices) -> list[Result]:
    """On as many threads as polars has. The kernels let go of the GIL, and symbols share nothing."""
    with ThreadPoolExecutor(pl.thread_pool_size()) as threads:
        return list(threads.map(lambda each: work(*each), chunk.by_symbol()))


def labels(symbols: Sequence[str], symbol_index: Ints, time_ns: Times) -> pl.DataFrame:
    """The columns `symbol` and `time`."""
    names = pl.Series(symbols, dtype=pl.String).gather(symbol_index)
    return pl.DataFrame({"symbol": names, "time": pl.Series(time_ns).cast(pl.Datetime("ns", "UTC"))})
