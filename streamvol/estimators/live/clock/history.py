"""Remembering: the levels, the daily profile, the week, the nights, the news and the year.

All of it is learned from measured spans, and nothing here knows of ticks.
 Call `resume` first and after each gap, `remember` for each span, and
`begin_minute` when the next one begins.
"""

import math

import numpy as np

from streamvol.core.compiling import hot_step, shared_step, step
from streamvol.core.records import Record, clear
from streamvol.estimators.live.clock import (
    bursts,
    coarse_scales,
    daily_profile,
    levels,
    nights,
    releases,
    trading_year,
    typical_day,
    weekdays,
)
from streamvol.estimators.live.clock.bursts import Bursts
from streamvol.estimators.live.clock.coarse_scales import Coarse
from streamvol.estimators.live.clock.daily_profile import Profile
from streamvol.estimators.live.clock.levels import Levels
from streamvol.estimators.live.clock.local_time import (
    MINUTES_PER_DAY,
    Zone,
    local_minute,
    offset_minutes,
    zone_table,
)
from streamvol.estimators.live.clock.nights import Nights
from streamvol.estimators.live.clock.releases import Releases
from streamvol.estimators.live.clock.span import Span, scaled
from streamvol.estimators.live.clock.trading_year import Year
from streamvol.estimators.live.clock.weekdays import Weekdays
from streamvol.estimators.live.params import SMALLEST_VARIANCE
from streamvol.estimators.live.settings import EstimatorSettings

_LEAST_LUMP_SHARE = 0.01  # a bound
_FEWEST_DAYS_TO_KNOW_HOURS = 2  # a bound, for closures that the year has not seen


class History(Record):
    """`minute` is the open one, from the epoch, and `bin` is the profile's for it.

    `never_closes` if the profile has seen every time of day. `bounce_share` is the part of the levels that a
    five-minute return has, and a longer one has no more of.
    """

    has_hours: bool
    started: bool
    minute: int
    bin: int
    never_closes: bool
    bounce_share: float
    levels: Levels
    bursts: Bursts
    coarse: Coarse
    profile: Profile
    weekdays: Weekdays
    nights: Nights
    year: Year
    releases: Releases
    zone: Zone


def start(history: History, settings: EstimatorSettings) -> None:
    """Forget the recent market. What earlier days taught is kept, unless the next span goes back to them."""
    clear(history.levels, history.bursts)
    history.started, history.has_hours = False, bool(settings.calendar or settings.trading_hours)
    history.coarse.window_factor = history.releases.quiet_share = 1.0
    history.releases.extra_variance = history.bounce_share = 0.0
    daily_profile.start(history.profile)
    typical_day.start(history.profile.typical, settings.hours())
    trading_year.start(history.year, settings)
    set_zone(history, settings)


def set_zone(history: History, settings: EstimatorSettings) -> None:
    """If the local clock is another than the profile was learned on, the profile moves with it."""
    before = offset_minutes(history.zone, history.minute)
    history.zone.rows[...] = zone_table(settings.zone)
    if history.started:
        bins = (offset_minutes(history.zone, history.minute) - before) // daily_profile.BIN_MINUTES
        daily_profile.turn(history.profile, bins)


def recall_nights(history: History) -> None:
    """For a state that has a profile and no year: the times of day that it has never seen are closed."""
    if history.profile.days >= _FEWEST_DAYS_TO_KNOW_HOURS and not history.has_hours:
        closed_bins = int(np.count_nonzero(history.profile.rows["known"] == 0))
        history.never_closes = not closed_bins
        trading_year.recall(history.year, 60.0 * daily_profile.BIN_MINUTES * closed_bins)


@shared_step
def remember(history: History, span: Span) -> float:
    """Learn from a span that began in the open minute. A longer one counts in each minute that it covers.

    Returns its variance per second as it counted, without the part that news explains.
    """
    history.coarse.window_factor, left = span.window_factor, span.minutes
    while True:
        minutes = min(left, 1.0)
        bursts.learn(history.bursts, history.levels, span.ticks_per_minute, minutes)
        variance, smooth = levels.remember(history.levels, span, minutes)
        smooth /= weekdays.factor(history.weekdays, history.profile.day)
        daily_profile.add(history.profile, history.bin, variance, smooth, minutes)
        left -= minutes
        if left < 1e-9:  # A rounding error must not count as trading in the next minute.
            return variance
        begin_minute(history, 60 * (history.minute + 1))


@step
def without_news(history: History, span: Span, end_s: int, learns: bool) -> Span:
    """A span that ends at `end_s`, as it would have been had nothing been released."""
    if not (history.releases.calendar.count and history.levels.spot):
        return span
    from_s = end_s - 60 * span.minutes
    lumps, aftermaths = releases.added_minutes(history.releases, from_s, float(end_s))
    if not aftermaths:
        return span
    unit = news_variance(history)
    quiet = span.minutes * _quiet_variance(history) / unit
    expected = quiet + lumps + aftermaths
    if learns:
        ratio = span.variance * span.minutes / (expected * unit)
        releases.learn(history.releases, from_s, float(end_s), expected, ratio)
    return scaled(span, quiet / expected, quiet / (quiet + aftermaths))


@shared_step
def begin_minute(history: History, time_s: int) -> None:
    """Move on to the minute that holds `time_s`, in seconds since the epoch."""
    profile, history.minute = history.profile, time_s // 60
    local = local_minute(history.zone, history.minute)
    if local // MINUTES_PER_DAY != profile.day:
        _end_day(history, time_s)
    profile.day, history.bin = local // MINUTES_PER_DAY, daily_profile.bin_of(local)
    history.levels.factor = profile.factor[history.bin] * weekdays.factor(history.weekdays, profile.day)
    nights.note_trading(history.nights, local)
    _refresh_coarse_scales(history)
    _refresh_news(history, time_s)


@step
def _end_day(history: History, time_s: int) -> None:
    profile, year = history.profile, history.year
    ratio = daily_profile.end_day(profile)
    if ratio > 0:
        weekdays.learn(history.weekdays, profile.day, ratio)
    history.never_closes = True
    for i in range(daily_profile.BINS):
        history.never_closes &= profile.known[i] != 0
    trading_year.trade_until(year, year.past_closed_seconds, float(time_s))
    trading_year.refresh(year, year.past_closed_seconds)


@hot_step
def _refresh_news(history: History, time_s: int) -> None:
    news = history.releases
    news.extra_variance, news.quiet_share, news.is_due = 0.0, 1.0, False
    news.watched_s = releases.next_watched(news, time_s) if news.calendar.count else 0
    if news.calendar.count and history.levels.spot:
        lumps, aftermaths = releases.added_minutes(news, float(time_s), time_s + 60.0)
        if aftermaths:
            news.is_due = lumps > _LEAST_LUMP_SHARE * aftermaths
            news.extra_variance = aftermaths * news_variance(history)
            news.quiet_share = 1 / (1 + news.extra_variance / _quiet_variance(history))


@hot_step
def usual_variance(history: History) -> float:
    """Per second of trading, over the last days."""
    return levels.level(history.levels, levels.ADJUSTED, levels.DAYS, history.levels.spot)


@hot_step
def lasting_variance(history: History) -> float:
    """The same without bounce, as closures are measured against it."""
    return usual_variance(history) * (1 - history.bounce_share)


@step
def news_variance(history: History) -> float:
    """The usual variance, as releases are measured against it: they follow the day's mood a little."""
    usual = usual_variance(history) + SMALLEST_VARIANCE
    return usual * math.sqrt(
        math.sqrt(levels.level(history.levels, levels.ADJUSTED, levels.HOUR, usual) / usual + 1e-4)
    )


@step
def _quiet_variance(history: History) -> float:
    """What the open minute would have without news."""
    recent = history.levels
    near, far = (
        levels.seen(recent, levels.ADJUSTED, levels.QUARTER_HOUR),
        levels.seen(recent, levels.ADJUSTED, levels.HOUR),
    )
    return (near + far) / 2 * recent.factor + SMALLEST_VARIANCE


@hot_step
def knows_nights(history: History) -> bool:
    """Whether the times of day that the profile has never seen are those of a closed market."""
    days = 1 if history.year.daily_closed_seconds else _FEWEST_DAYS_TO_KNOW_HOURS
    return history.profile.days >= days and not history.never_closes


@step
def note_closure(history: History, from_s: int, to_s: int, in_session: bool) -> None:
    """Tell the year that the market did not trade between these times. Call it before `resume`."""
    year = history.year
    trading_year.trade_until(year, year.past_closed_seconds, float(from_s))
    trading_year.pause_until(year, year.past_closed_seconds, float(to_s), in_session)
    trading_year.refresh(year, year.past_closed_seconds)
    local_minutes = local_minute(history.zone, -(-from_s // 60)), local_minute(history.zone, to_s // 60)
    nights.learn_weekend(history.nights, local_minutes[0], local_minutes[1])


@step
def resume(history: History, time_s: int, gap_seconds: float, move: float) -> None:
    """Go on at `time_s` after a gap, across which the log price made this `move`, or begin there."""
    recent = history.levels
    if not history.started:
        history.started, history.year.now_s, gap_seconds = True, float(time_s), 0.0
        if not history.profile.days:
            daily_profile.assume_typical(history.profile)
    levels.fade(recent, max(gap_seconds / 60, 0.0))
    if recent.spot:
        nights.learn_move(history.nights, gap_seconds, move, lasting_variance(history))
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
    history.never_closes = False
    nights.unlearn(history.nights)
    weekdays.unlearn(history.weekdays)
    releases.unlearn(history.releases)
    daily_profile.unlearn(history.profile)
    trading_year.forget(history.year)


@hot_step
def _refresh_coarse_scales(history: History) -> None:
    profile = history.profile
    usual_level = profile.level * profile.known[history.bin]
    coarse_scales.refresh(history.coarse, history.levels, usual_level, bursts.burstiness(history.bursts))
