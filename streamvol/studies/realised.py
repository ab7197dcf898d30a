"""What the market went on to do, measured without the estimator that is to be judged by it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise
from typing import Any, cast
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from streamvol.core.bars import as_ordered_bars, is_bars
from streamvol.core.calendars import CLOSED, MarketHours
from streamvol.core.compiling import kernel
from streamvol.core.inputs import Floats, Times
from streamvol.core.rolls import NO_ROLLS
from streamvol.core.times import as_clean_ticks
from streamvol.estimators.hindsight.sessions import are_slow, as_closes, clean_ticks
from streamvol.estimators.live.clean import SHORTEST_NIGHT_SECONDS, bar_sessions
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.studies.step_prices import replace_bad_prints, step_closes, step_means, ticks_in_hours
from streamvol.studies.unrolling import Unroller
from streamvol_connectors.errors import InputError

STEP_SECONDS = 5
Steps = NDArray[np.intp]

_LONGEST_PAUSE_NS = _SHORTEST_STRETCH_NS = 600 * 10**9
_LONG_SECONDS, _SECOND = 300, timedelta(seconds=1)
_LAGS = (6, 12, 24, 60)
_TOLERATED_NOISE = 0.1
_FEWEST_TICKS_IN_HORIZON = 20


class Realised(ABC):
    """Log prices at even steps, in the stretches when the market traded.

    `long_lag` is the steps in the returns that totals are measured by, and `lags` are the choices for `lag`.
    """

    step_seconds: int
    end_ns: Times
    log_price: Floats
    long_lag: int
    lags: tuple[int, ...]
    _stretch: Steps
    _ends_on_a_price: bool

    @property
    def known_ns(self) -> Times:
        """The last time in each step. A mean leaves out a tick at its very end, and so must a forecast."""
        return self.end_ns - (not self._ends_on_a_price)

    @property
    def traded(self) -> NDArray[np.bool_]:
        """Which steps end a time of trading. With bars, a stretch's first is only its opening price."""
        return np.ones(len(self.end_ns), bool)

    @abstractmethod
    def seconds_in(self, lag: int) -> float:
        """The time whose variance a return over that many steps has."""

    @abstractmethod
    def can_measure(self, horizon_s: Any) -> Any:
        """For one horizon or an array of them: whether a variance can be measured over so short a time."""

    def _join(self, ends: Sequence[Times], log_prices: Sequence[Floats]) -> None:
        self.end_ns, self.log_price = np.concatenate(ends), np.concatenate(log_prices)
        self._squares: dict[int, Floats] = {}
        self._mean_squares: dict[int, float] = {}
        self._stretch = np.repeat(np.arange(len(ends)), [len(each) for each in ends])

    def _require_moves(self) -> None:
        if not self.mean_square(self.long_lag) > 0:
            raise InputError("the price never moves, so there is nothing to evaluate")

    def squares(self, lag: int) -> Floats:
        """The squared return over the `lag` steps up to each, per second. NaN across a pause."""
        if lag not in self._squares:
            squares = np.full(len(self.log_price), np.nan)
            moves = self.log_price[lag:] - self.log_price[:-lag]
            np.square(moves, out=squares[lag:], where=self._stretch[lag:] == self._stretch[:-lag])
            self._squares[lag] = squares / self.seconds_in(lag)
        return self._squares[lag]

    def mean_square(self, lag: int) -> float:
        """Of `squares`, or NaN if every return spans a pause."""
        if lag not in self._mean_squares:
            known = self.squares(lag)[~np.isnan(self.squares(lag))]
            self._mean_squares[lag] = known.mean() if len(known) else np.nan
        return self._mean_squares[lag]

    @cached_property
    def lag(self) -> int:
        """The steps in the shortest returns that are hardly more inflated than those of `long_lag`."""
        most = (1 + _TOLERATED_NOISE) * self.mean_square(self.long_lag)
        return next(lag for lag in self.lags if self.mean_square(lag) < most)

    def noise(self, lag: int) -> float:
        """What noise adds to `squares(lag)`, as far as that is known."""
        return 0.0

    def total_squares(self) -> Floats:
        """What totals are measured by: a variance per second at each step, or NaN."""
        return self.squares(self.long_lag)

    def followed_by(self, starts: Steps, steps: int | Steps) -> NDArray[np.bool_]:
        """Whether that many steps follow each of `starts` without a pause."""
        ends = starts + steps
        same = self._stretch[starts] == self._stretch.take(ends, mode="clip")
        return np.asarray(same & (ends < len(self._stretch)))

    def local_seconds(self, zone: str) -> Times:
        """The start of each step on that zone's clock, in seconds since its 1970."""
        return _local_seconds(self.end_ns - self.step_seconds * 10**9, zone)

    def dates(self, zone: str) -> Times:
        """The date on which each step ends there, in days since 1970."""
        return _local_seconds(self.end_ns - 1, zone) // 86_400

    def step_before(self, time_ns: Times) -> tuple[Steps, NDArray[np.bool_]]:
        """The last step that is over at each time, and whether that was only just."""
        steps = (self.end_ns.searchsorted(time_ns, "right") - 1).clip(0)
        waited_ns = time_ns - self.end_ns[steps]
        return steps, (waited_ns >= 0) & (waited_ns < self.step_seconds * 10**9)

    def opens(self, hours: MarketHours | None) -> Steps:
        """The first step after each night, and after each break that the hours have."""
        firsts = np.flatnonzero(np.diff(self._stretch)) + 1
        before_ns, after_ns = self.end_ns[firsts - 1] - 1, self.end_ns[firsts] - 1
        is_closure = after_ns - before_ns >= SHORTEST_NIGHT_SECONDS * 1e9
        if hours:
            is_closure |= (hours.sessions(before_ns) != hours.sessions(after_ns)) & (
                after_ns - before_ns > _LONGEST_PAUSE_NS
            )
        return firsts[is_closure]

    def opened_ns(self, opens: Steps) -> Times:
        """When trading began, for some of `opens`."""
        return self.end_ns[opens] - self.step_seconds * 10**9

    def variance_after(self, starts: Steps, steps: int | Steps) -> Floats:
        """Per second, from the overlapping returns that lie wholly within the steps after each start."""
        total, skipped = self._squares_so_far, self.lag - self._ends_on_a_price
        return np.asarray((total[starts + steps] - total[starts + skipped]) / (steps - skipped))

    def moving_average(self, half_life_seconds: float, usual: Floats | float = 1.0) -> Floats:
        """The exponential mean of `squares` over `usual`, up to each step. Pauses do not age it."""
        decay = 0.5 ** (self.step_seconds / half_life_seconds)
        return _exponential_means(self.squares(self.lag) / usual, decay)

    @cached_property
    def _squares_so_far(self) -> Floats:
        return np.asarray(np.nancumsum(self.squares(self.lag)))


class RealisedFromTicks(Realised):
    """A step lasts five seconds, and its price is the mean of its ticks'."""

    step_seconds, lags, _ends_on_a_price = STEP_SECONDS, _LAGS, False

    def __init__(self, time_ns: Times, price: Floats, hours: MarketHours | None) -> None:
        time_ns, log_price, cuts = ticks_in_hours(time_ns, price, hours, _LONGEST_PAUSE_NS)
        edges = pairwise([0, *cuts.tolist(), len(time_ns)])
        stretches = [slice(a, b) for a, b in edges if time_ns[b - 1] - time_ns[a] >= _SHORTEST_STRETCH_NS]
        if not stretches:
            raise InputError(
                "there is nothing to evaluate on: that takes ten minutes of trading, with no pause as long"
            )
        replace_bad_prints(log_price)
        ends, means = zip(
            *(step_means(time_ns[s], log_price[s], STEP_SECONDS * 10**9) for s in stretches), strict=True
        )
        self._join(ends, means)
        self.ticks_per_second = sum(s.stop - s.start for s in stretches) / (len(self.end_ns) * STEP_SECONDS)
        self.is_busy = self.ticks_per_second * STEP_SECONDS >= 1
        self.long_lag = _LAGS[-2] if self.is_busy else _LAGS[-1]
        self._require_moves()

    def seconds_in(self, lag: int) -> float:
        """A return between two means has the variance of a third of a step less."""
        return STEP_SECONDS * (lag - 1 / 3)

    def can_measure(self, horizon_s: Any) -> Any:
        is_long = horizon_s // STEP_SECONDS >= 2 * self.lag
        return is_long & (horizon_s * self.ticks_per_second >= _FEWEST_TICKS_IN_HORIZON)

    def noise(self, lag: int) -> float:
        """What noise adds to `squares(lag)`, or zero if that is under a tenth.

        Noise adds the same to a squared return of any length, so two short lengths tell how much.
        But it is no more than the fall from `lag` to `long_lag` shows.
        """
        added = self._noise_square(2, 6) / self.seconds_in(lag)
        if lag < self.long_lag:
            added = min(added, self._noise_square(lag, self.long_lag) / self.seconds_in(lag))
        share = added / self.mean_square(lag)
        return added if _TOLERATED_NOISE < share < 1 else 0.0

    def total_squares(self) -> Floats:
        """Returns are cut short at a pause, so that a move next to one counts as much as any other."""
        steps, lag, y = np.arange(len(self._stretch)), self.long_lag, self.log_price
        edges = np.r_[0, np.bincount(self._stretch).cumsum()]
        first, last = edges[self._stretch], edges[self._stretch + 1] - 1
        up_to, to_pause = (
            move**2 / self.seconds_in(lag) - self.noise(lag)
            for move in (y - y[np.maximum(steps - lag, first)], y[last] - y)
        )
        return np.asarray(up_to + (steps + lag > last) * to_pause)

    def _noise_square(self, short_lag: int, long_lag: int) -> float:
        short, long = (self.mean_square(lag) for lag in (short_lag, long_lag))
        return (short - long) / (1 / self.seconds_in(short_lag) - 1 / self.seconds_in(long_lag))


class RealisedFromBars(Realised):
    """A step lasts as long as the usual bar, in whole minutes, and its price is the last close."""

    _ends_on_a_price = True

    def __init__(self, bars: NDArray[np.void], hours: MarketHours | None) -> None:
        session = bar_sessions(bars, hours) if hours else np.zeros(len(bars), np.int64)
        usable = (session != CLOSED) & (bars["close"] > 0) & (bars["close"] < np.inf)
        bars, session = bars[usable], session[usable]
        if len(bars) < 2:
            raise InputError(f"there are too few bars in {hours or 'all'}; check the dates and the zones")
        end_ns = bars["end_ns"]
        self.step_seconds = 60 * max(round(np.median(end_ns - bars["start_ns"]) / 60e9), 1)
        self.long_lag, step_ns = max(_LONG_SECONDS // self.step_seconds, 1), self.step_seconds * 10**9
        self.lags = tuple(range(1, self.long_lag + 1))
        is_cut = (bars["start_ns"][1:] - end_ns[:-1] > _LONGEST_PAUSE_NS) | (np.diff(session) != 0)
        stretches = np.split(bars, np.flatnonzero(is_cut) + 1)
        self._opened_ns = np.array([own["start_ns"][0] for own in stretches])
        self._join(*zip(*(step_closes(own, step_ns) for own in stretches), strict=True))
        self._require_moves()

    @property
    def traded(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.squares(1))

    def opened_ns(self, opens: Steps) -> Times:
        return np.asarray(self._opened_ns[self._stretch[opens]])

    def seconds_in(self, lag: int) -> float:
        return self.step_seconds * lag

    def can_measure(self, horizon_s: Any) -> Any:
        return (horizon_s % self.step_seconds == 0) & (horizon_s >= self.lag * self.step_seconds)


def measure(
    time_ns: Any, price: Any, settings: EstimatorSettings, rolls: Times = NO_ROLLS
) -> tuple[Realised, Times, Floats, NDArray[np.void] | None]:
    """From a user's ticks or bars. Then come their times and prices, and the bars if they are such.

    All are without the steps at `rolls`.
    """
    if price is None and is_bars(time_ns):
        given = as_ordered_bars(time_ns, settings.zone)
        bars = cast(NDArray[np.void], Unroller(rolls)(given["end_ns"], given["close"], given)[1])
        return RealisedFromBars(bars, settings.hours()), bars["end_ns"], bars["close"], bars
    times, prices = as_clean_ticks(time_ns, price, settings.zone)
    prices, _ = Unroller(rolls)(times, prices, None)
    if are_slow(times):
        closes = as_closes(clean_ticks(times, prices, settings))[0]
        return RealisedFromBars(closes, settings.hours()), times, prices, None
    return RealisedFromTicks(times, prices, settings.hours()), times, prices, None


def _local_seconds(time_ns: Times, zone: str) -> Times:
    """The times are in order. Clocks change on a quarter hour, so each of those is looked up once."""
    seconds = time_ns // 10**9
    firsts = np.flatnonzero(np.diff(seconds // 900, prepend=-1))
    clock = ZoneInfo(zone)
    offsets = [
        datetime.fromtimestamp(each, clock).utcoffset() or timedelta() for each in seconds[firsts].tolist()
    ]
    seconds += np.repeat([each // _SECOND for each in offsets], np.diff(firsts, append=len(seconds)))
    return seconds


@kernel
def _exponential_means(values: Floats, decay: float) -> Floats:
    """Up to each value, passing over NaN. A floor keeps a still spell from forecasting no variance at all."""
    means, mean, total, weight, plain_total, count = np.empty(len(values)), np.nan, 0.0, 0.0, 0.0, 0
    for i in range(len(values)):
        if not np.isnan(values[i]):
            total, weight = decay * total + values[i], decay * weight + 1
            mean, plain_total, count = total / weight, plain_total + values[i], count + 1
        means[i] = mean
    for i in range(len(values)):
        means[i] += 1e-3 * plain_total / count
    return means
