"""The closed spans of all symbols, side by side on one clock. It needs no ticks and no estimators."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, repeat
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streamvol.core.book_events import CommonJump, Unpriced
from streamvol.core.inputs import Floats
from streamvol.engine import common_clock
from streamvol.engine.common_clock import Clock, Voice, compiled_hear, end_of, minute_of
from streamvol.engine.rows import MINUTE_NS
from streamvol.engine.table import NONE, Ints, Rows, with_room
from streamvol.estimators.market import archive
from streamvol.estimators.market.common_jumps import CommonJumps, Flag
from streamvol.estimators.market.correlation import MOST_SYMBOLS, Correlations
from streamvol.estimators.market.covariance import Covariance
from streamvol.estimators.market.spans import Spans, span_columns

MOST_WAITING_SPANS = 2**19
_SMALLEST_SD = 1e-7  # a bound, so that a closed market leaves the matrix definite
_UNWANTED, _TOO_MANY = -1, -2


class CrossSection:
    """Spans wait until the clock closes their minute. Then correlations and common jumps take them."""

    def __init__(self, horizons: int, lateness_s: float) -> None:
        self.number_of: dict[str, int] = {}
        self.drops = Counter[str]()
        """The spans that it left out, by reason."""
        self.common_jumps: list[CommonJump] = []
        """The new ones, for the caller to take away."""
        self.newest = np.zeros(0, span_columns(horizons))
        """By number, each symbol's newest span with a forecast, in the closed minutes."""
        self._symbols: list[str | None] = []
        self._clock, self._voices = common_clock.new_clock(lateness_s), np.zeros(0, Voice.dtype)
        self._waiting: list[Rows] = []
        self._waiting_spans = 0
        self._correlations, self._jumps = Correlations(), CommonJumps()
        self._jumps_minute = 0
        """That in which the common jumps were last settled."""

    def numbers(self, symbols: Sequence[str], is_wanted: Callable[[str], bool]) -> Ints:
        """What `take` calls those symbols. Up to `MOST_SYMBOLS` are followed."""
        known = self.number_of
        numbers = [
            known[each] if each in known else self._add(each) if is_wanted(each) else _UNWANTED
            for each in symbols
        ]
        return np.array(numbers, np.int64)

    def take(self, spans: Spans, numbers: Ints, *, by_minute: bool) -> Iterator[int]:
        """Yields the time of the newest span whenever minutes have closed: `by_minute`, after each one."""
        symbols, rows = numbers.take(spans.rows["symbol"]), spans.rows
        if symbols.min(initial=0) < 0:
            self.drops += Counter(too_many_symbols=int((symbols == _TOO_MANY).sum()))
            symbols, rows = symbols[symbols >= 0], rows.compress(symbols >= 0)
        time_ns, in_time, first = rows["time_ns"].copy(), np.empty(len(rows), bool), 0
        while first < len(rows):
            before = self._clock.open_minute
            end = compiled_hear()(self._clock.rows, self._voices, symbols, time_ns, first, in_time)
            self._wait(rows[first:end], symbols[first:end], in_time[first:end])
            if self._clock.open_minute != before:
                yield from self._close(by_minute)
            if end < len(rows):
                self._wind_back(time_ns.item(end))
            first = end
        if self._waiting_spans > MOST_WAITING_SPANS:
            self._keep_earliest(MOST_WAITING_SPANS // 2)

    def covariance(
        self,
        symbols: Sequence[str],
        numbers: Ints,
        variances: Floats,
        time_ns: int,
        horizon_s: float,
        unpriced: dict[str, Unpriced],
    ) -> Covariance:
        """Scale the correlations of followed symbols. Closed or new ones are added to `unpriced`."""
        for place in places_where(variances == 0):
            unpriced.setdefault(symbols[place], "closed")
        if len(symbols) > 1:
            for place in places_where(~self._correlations.are_learned(numbers)):
                unpriced.setdefault(symbols[place], "uncorrelated")
        sd, correlation = np.maximum(np.sqrt(variances), _SMALLEST_SD), self._correlations.matrix(numbers)
        return Covariance(tuple(symbols), time_ns, horizon_s, sd, unpriced, correlation)

    def are_late(self, numbers: Ints) -> NDArray[np.bool_]:
        """Whether each symbol's newest span came after its minute had closed."""
        return np.asarray(self._voices["is_late"][numbers], bool)

    def allow_lateness(self, seconds: float) -> None:
        common_clock.allow(self._clock, seconds)

    def change_horizons(self, horizons: int) -> None:
        """The forecasts that it holds are given up."""
        self._waiting = [_with_unknown_forecasts(rows, horizons) for rows in self._waiting]
        self.newest = np.zeros(len(self.newest), span_columns(horizons))

    def forget(self, symbol: str) -> None:
        if (number := self.number_of.pop(symbol, None)) is not None:
            self._symbols[number], self.newest[number], self._voices["is_late"][number] = None, 0, False
            self._hold((rows := self._all_waiting()).compress(rows["symbol"] != number))
            self._correlations.forget(number)

    def state(self) -> archive.State:
        return {
            "symbols": self._symbols,
            "drops": self.drops,
            "newest": self.newest,
            "clock": self._clock.rows,
            "voices": self._voices,
            "waiting": self._all_waiting(),
            "correlations/": self._correlations.state(),
            "jumps/": self._jumps.state(),
            "jumps_minute": self._jumps_minute,
        }

    @classmethod
    def of_state(cls, state: archive.State) -> Self:
        new = cls(state["newest"]["variances"].shape[1], 0.0)
        new._symbols, new.drops, new._jumps_minute = (
            state["symbols"],
            Counter(state["drops"]),
            state["jumps_minute"],
        )
        new.number_of = {symbol: number for number, symbol in enumerate(new._symbols) if symbol is not None}
        new.newest = archive.records(state["newest"], new.newest.dtype)
        new._clock = Clock(archive.records(state["clock"], Clock.dtype))
        new._voices = archive.records(state["voices"], Voice.dtype)
        new._hold(archive.records(state["waiting"], new.newest.dtype))
        new._correlations = Correlations.of_state(state["correlations/"])
        new._jumps = CommonJumps.of_state(state["jumps/"])
        return new

    def _add(self, symbol: str) -> int:
        if len(self.number_of) >= MOST_SYMBOLS:
            return _TOO_MANY
        number = self._symbols.index(None) if len(self.number_of) < len(self._symbols) else len(self._symbols)
        self._symbols[number : number + 1], self.number_of[symbol] = [symbol], number
        self._voices, self.newest = with_room(self._voices, number), with_room(self.newest, number)
        return number

    def _wait(self, rows: Rows, symbols: Ints, in_time: NDArray[np.bool_]) -> None:
        self._waiting.append(kept := rows.compress(in_time))
        kept["symbol"] = symbols[in_time]
        self._waiting_spans += len(kept)
        if len(kept) < len(rows):
            self.drops["late"] += len(rows) - len(kept)

    def _all_waiting(self) -> Rows:
        """In the order of their minutes."""
        # As plain bytes, they are not joined field by field.
        plain = [rows.view(f"V{rows.itemsize}") for rows in (self.newest[:0], *self._waiting)]
        rows: Rows = np.concatenate(plain).view(self.newest.dtype)
        minutes = minute_of(rows["time_ns"])
        return rows if (minutes[1:] >= minutes[:-1]).all() else rows.take(minutes.argsort(kind="stable"))

    def _hold(self, rows: Rows) -> None:
        self._waiting, self._waiting_spans = [rows.take(np.arange(len(rows)))], len(rows)

    def _keep_earliest(self, count: int) -> None:
        self.drops += Counter(too_far_ahead=max(self._waiting_spans - count, 0))
        self._hold(self._all_waiting()[:count])

    def _wind_back(self, time_ns: int) -> None:
        common_clock.wind_back(self._clock, self._voices, time_ns)
        self._keep_earliest(0)
        self._jumps.wind_back()

    def _close(self, by_minute: bool) -> Iterator[int]:
        rows = self._all_waiting()
        minutes = minute_of(rows["time_ns"])
        count = int(minutes.searchsorted(self._clock.open_minute))
        self._hold(rows[count:])
        self._find_common_jumps(rows[:count], minutes[:count])
        starts = (np.flatnonzero(np.diff(minutes[:count])) + 1 if by_minute else NONE).tolist()
        for first, end in pairwise([0, *starts, count] if count else []):
            part = rows[first:end]
            offsets = (part["time_ns"] - minutes[first:end] * MINUTE_NS) / MINUTE_NS
            self._correlations.learn(
                minutes[first:end], part["symbol"].copy(), offsets, part["log_return"].copy()
            )
            if part["variances"].size:
                forecasts = part.compress(part["variances"][:, 0] >= 0)
                self.newest[forecasts["symbol"]] = forecasts
                self.newest["stale_ns"][part["symbol"]] = part["stale_ns"]
            yield int(part["time_ns"].max())

    def _find_common_jumps(self, rows: Rows, minutes: Ints) -> None:
        """They are settled at the end of each minute with a flag, and of the one after."""
        flagged = np.flatnonzero(rows["jump_size"])
        flags: dict[int, list[Flag]] = {}
        trading = 0
        for minute, row in zip(minutes[flagged].tolist(), rows.take(flagged).tolist(), strict=True):
            if minute not in flags:
                first, end = minutes.searchsorted([minute, minute + 1])
                trading, flags[minute] = len(set(rows["symbol"][first:end].tolist())), []
            number, _, _, _, seq, time_ns, size, _ = row
            flags[minute].append(Flag(time_ns, self._symbols[number] or "", seq, size, trading))
        for minute in (*flags, self._clock.open_minute):
            if self._jumps.waiting and self._jumps_minute + 1 < minute:
                self._settle_jumps([], self._jumps_minute + 1)
            if minute in flags:
                self._settle_jumps(flags[minute], minute)

    def _settle_jumps(self, flags: list[Flag], minute: int) -> None:
        self._jumps_minute = minute
        self.common_jumps += self._jumps.settle(flags, end_of(minute))


def places_where(is_chosen: NDArray[np.bool_]) -> list[int]:
    places: list[int] = is_chosen.nonzero()[0].tolist()
    return places


def look_up(number_of: dict[str, int], symbols: Sequence[str]) -> Ints:
    return np.fromiter(map(number_of.get, symbols, repeat(-1)), np.int64, len(symbols))


def _with_unknown_forecasts(rows: Rows, horizons: int) -> Rows:
    new = np.empty(len(rows), span_columns(horizons))
    for name in new.dtype.names or ():
        new[name] = np.nan if name == "variances" else rows[name]
    return new
