"""Remembering: the levels, the daily profile, the nights and the year, all learned from measured spans.

Nothing here knows of ticks. Call `resume` first and after each gap, `remember` for each span, and
`begin_minute` when the next one begins.
"""

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Record, clear
from streamvol.estimators.live.clock import coarse_scales, daily_profile, levels, trading_year
from streamvol.estimators.live.clock.coarse_scales import Coarse
from streamvol.estimators.live.clock.daily_profile import Profile
from streamvol.estimators.live.clock.levels import Levels
from streamvol.estimators.live.clock.local_time import MINUTES_PER_DAY, Zone, local_minute, zone_table
from streamvol.estimators.live.clock.span import LONG_GAP_SECONDS, Span
from streamvol.estimators.live.clock.trading_year import Year
from streamvol.estimators.live.settings import SECONDS_PER_DAY, EstimatorSettings

# Bounds: about ten nights are remembered, and none counts for more than four days.
_GAPS_KEPT = 0.9
_LARGEST_GAP_DAYS = 4.0


class History(Record):
    """`minute` is the open one, from the epoch, and `bin` is the profile's for it.

    The `gap` fields are fading sums over the long gaps.
    """

    has_hours: bool
    started: bool
    minute: int
    bin: int
    gap_square: float
    gap_seconds: float
    levels: Levels
    coarse: Coarse
    profile: Profile
    year: Year
    zone: Zone


def start(history: History, settings: EstimatorSettings) -> None:
    """Forget the recent market. What earlier days taught is kept, unless the next span goes back to them."""
    clear(history.levels)
    history.started, history.has_hours = False, settings.hours() is not None
    history.coarse.window_factor = 1.0
    daily_profile.start(history.profile)
    trading_year.start(history.year, settings)
    set_zone(history, settings)


def set_zone(history: History, settings: EstimatorSettings) -> None:
    history.zone.rows[...] = zone_table(settings.zone)


@step
def remember(history: History, span: Span) -> float:
    """Learn from a span that began in the open minute. A longer one counts in each minute that it covers.

    Returns its variance per second as it counted.
    """
    history.coarse.window_factor, left = span.window_factor, span.minutes
    while True:
        minutes = min(left, 1.0)
        variance, smooth = levels.remember(history.levels, span, minutes)
        daily_profile.add(history.profile, history.bin, variance, smooth, minutes)
        left -= minutes
        if left <= 0:
            return variance
        begin_minute(history, 60 * (history.minute + 1))


@step
def begin_minute(history: History, time_s: int) -> None:
    """Move on to the minute that holds `time_s`, in seconds since the epoch."""
    profile, year, history.minute = history.profile, history.year, time_s // 60
    local = local_minute(history.zone, history.minute)
    if local // MINUTES_PER_DAY != profile.day:
        daily_profile.end_day(profile)
        trading_year.trade_until(year, year.past_closed_seconds, float(time_s))
        trading_year.refresh(year, year.past_closed_seconds)
    profile.day, history.bin = local // MINUTES_PER_DAY, daily_profile.bin_of(local)
    history.levels.factor = profile.factor[history.bin]
    _refresh_coarse_scales(history)


@step
def note_closure(history: History, from_s: int, to_s: int, in_session: bool) -> None:
    """Tell the year that the market did not trade between these times. Call it before `resume`."""
    year = history.year
    trading_year.trade_until(year, year.past_closed_seconds, float(from_s))
    trading_year.pause_until(year, year.past_closed_seconds, float(to_s), in_session)
    trading_year.refresh(year, year.past_closed_seconds)


@step
def resume(history: History, time_s: int, gap_seconds: float, move: float) -> None:
    """Go on at `time_s` after a gap, across which the log price made this `move`, or begin there."""
    recent = history.levels
    if not history.started:
        history.started, history.year.now_s, gap_seconds = True, float(time_s), 0.0
    levels.fade(recent, max(gap_seconds / 60, 0.0))
    if gap_seconds >= LONG_GAP_SECONDS:
        # A split or a roll is no guide to the next night.
        day = SECONDS_PER_DAY * levels.level(recent, levels.ADJUSTED, levels.DAYS, recent.spot)
        history.gap_square = history.gap_square * _GAPS_KEPT + min(move**2, _LARGEST_GAP_DAYS * day)
        history.gap_seconds = history.gap_seconds * _GAPS_KEPT + min(gap_seconds, SECONDS_PER_DAY)
    begin_minute(history, time_s)


@step
def leave_out_jump(history: History) -> None:
    """A jump was just flagged, and may have begun in the last span."""
    levels.take_back_span(history.levels)
    _refresh_coarse_scales(history)


@hot_step
def goes_back(history: History, time_s: int) -> bool:
    """Whether a restart at `time_s` returns to a day that was learned from. Then call `unlearn`."""
    day = local_minute(history.zone, time_s // 60) // MINUTES_PER_DAY
    return not history.started and history.profile.days > 0 and day <= history.profile.learned_day


@hot_step
def unlearn(history: History) -> None:
    """Forget the earlier days too: no estimate may know its own future."""
    history.gap_square = history.gap_seconds = 0.0
    daily_profile.unlearn(history.profile)
    trading_year.forget(history.year)


@hot_step
def _refresh_coarse_scales(history: History) -> None:
    profile = history.profile
    coarse_scales.refresh(history.coarse, history.levels, profile.level * profile.known[history.bin])
