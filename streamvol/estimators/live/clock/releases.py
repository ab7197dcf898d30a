"""What scheduled news does to one instrument, learned as each release passes.

A release adds a lump of variance within seconds, and an aftermath over half an hour. Both are counted in
minutes of usual trading. The lump is what is typical of its importance, times three learned factors: the
instrument's for all news, for that currency, and for that name. So a new name leans on like ones, and an
instrument that ignores news soon expects nothing of it. An extended Kalman filter learns their logarithms.
"""

import math
from typing import Annotated

import numpy as np

from streamvol.core.compiling import hot_step, record_at, step
from streamvol.core.news import News, Release, key_of
from streamvol.core.records import Array, Record
from streamvol.estimators.live.params import FITTED

AFTERMATH_SECONDS = 1_800
_LUMP_SECONDS, _FADING_SECONDS = 20.0, 120.0  # the shapes that the fitted sizes go with
_WHOLE_AFTERMATH = math.log1p(AFTERMATH_SECONDS / _FADING_SECONDS)

# Bounds: on the table, on what one span can teach, and on what is learned.
_EFFECTS, _PROBES, _HOME_CURRENCIES = 384, 12, 4
_LARGEST_SURPRISE = 15.0
_LEAST_DOUBT_SHARE = 0.03
_LARGEST_LOG_FACTOR = 8.0
_LOOK_AHEAD_SECONDS = 900

_release_at = record_at(Release)
_RELEASE_BYTES = Release.dtype.itemsize
Single = Annotated[float, np.dtype("<f4")]


class Effect(Record):
    """The logarithms of a factor on the `size` and on the aftermath's `length`.

    `certainty` is the share of the prior's variance that has been removed.
    """

    key: Annotated[int, np.dtype("<i4")]
    size: Single
    length: Single
    certainty: Single


class Calendar(Record):
    """Where the `News` lies in this process, and the symbol's own currencies. It is not saved."""

    address: int
    count: int
    home_keys: Annotated[Array[int], _HOME_CURRENCIES]


class Releases(Record):
    """`named` has the effects of names and of currencies, and the least known makes room for a new one.

    The aftermath now adds `extra_variance` per second, which leaves `quiet_share` of the spot to the rest.
    `is_due` while a lump may come, within about two minutes of a release. `watched_s` is what `next_watched`
    last gave.
    """

    calendar: Calendar
    extra_variance: float
    quiet_share: float
    is_due: bool
    watched_s: int
    overall: Effect
    named: Annotated[Array[Effect], _EFFECTS]


def attach(releases: Releases, news: News | None, symbol: str) -> None:
    """The caller keeps `news` alive for as long as the state may be used."""
    calendar = releases.calendar
    calendar.address, calendar.count = (news.rows.ctypes.data, len(news)) if news else (0, 0)
    homes = news.home_currencies(symbol) if news else []
    calendar.rows["home_keys"] = ([key_of(each) for each in homes] + [0] * _HOME_CURRENCIES)[
        :_HOME_CURRENCIES
    ]


@hot_step
def unlearn(releases: Releases) -> None:
    _reset(releases.overall, 0)
    for i in range(_EFFECTS):
        _reset(releases.named[i], 0)


@step
def added_minutes(releases: Releases, from_s: float, to_s: float) -> tuple[float, float]:
    """The minutes of usual trading that news adds between these times: in lumps, and in aftermaths."""
    lumps = aftermaths = 0.0
    for i in range(_first_active(releases.calendar, from_s), releases.calendar.count):
        release = _release_at(releases.calendar.address + i * _RELEASE_BYTES)
        if release.time_s >= to_s:
            break
        lump, aftermath = _minutes_of(releases, release, from_s, to_s)
        lumps, aftermaths = lumps + lump, aftermaths + aftermath
    return lumps, aftermaths


@step
def next_watched(releases: Releases, time_s: int) -> int:
    """The time of the first release from `time_s` on whose lump may well be a jump, or 0 if none is near."""
    calendar = releases.calendar
    for i in range(_first_active(calendar, float(time_s + AFTERMATH_SECONDS - 1)), calendar.count):
        at_s = _release_at(calendar.address + i * _RELEASE_BYTES).time_s
        if at_s > time_s + _LOOK_AHEAD_SECONDS:
            break
        if added_minutes(releases, float(at_s), at_s + 60.0)[0] > FITTED.news.watched_minutes:
            return at_s
    return 0


@step
def whole_minutes(releases: Releases, number: int) -> float:
    """All that the release of this number adds."""
    release = _release_at(releases.calendar.address + number * _RELEASE_BYTES)
    lump, aftermath = _minutes_of(releases, release, release.time_s, release.time_s + AFTERMATH_SECONDS)
    return lump + aftermath


@step
def learn(releases: Releases, from_s: float, to_s: float, expected_minutes: float, ratio: float) -> None:
    """Between these times the variance was `ratio` times the `expected_minutes`, the news' included."""
    fitted, calendar = FITTED.news, releases.calendar
    first = end = _first_active(calendar, from_s)
    size_share = length_share = spread = 0.0
    while end < calendar.count and _release_at(calendar.address + end * _RELEASE_BYTES).time_s < to_s:
        release = _release_at(calendar.address + end * _RELEASE_BYTES)
        lump, aftermath = _minutes_of(releases, release, from_s, to_s)
        share, end = (lump + aftermath) / expected_minutes, end + 1
        size_share, length_share = size_share + share, length_share + aftermath / expected_minutes
        spread += share**2 * _doubt(_entry(releases, release.name_key), fitted.name_doubt)
        spread += share**2 * _doubt(_entry(releases, release.currency_key), fitted.currency_doubt)
    spread += size_share**2 * _doubt(releases.overall, fitted.overall_doubt)
    noise = fitted.lump_noise + (fitted.aftermath_noise - fitted.lump_noise) * length_share / size_share
    precision = 1 / (noise + spread)
    # The step is linear, so a large surprise must be kept from carrying the forecast beyond what was seen.
    pull = (min(ratio, _LARGEST_SURPRISE) - 1) * precision
    if ratio > 1:
        pull = min(pull, math.log(ratio) / spread)
    for i in range(first, end):
        release = _release_at(calendar.address + i * _RELEASE_BYTES)
        lump, aftermath = _minutes_of(releases, release, from_s, to_s)
        share, late_share = (lump + aftermath) / expected_minutes, aftermath / expected_minutes
        _update(_entry(releases, release.name_key), fitted.name_doubt, share, late_share, pull, precision)
        _update(_entry(releases, release.currency_key), fitted.currency_doubt, share, 0.0, pull, precision)
    _update(releases.overall, fitted.overall_doubt, size_share, length_share, pull, precision)


@step
def _minutes_of(releases: Releases, release: Release, from_s: float, to_s: float) -> tuple[float, float]:
    fitted, log_size, log_length = FITTED.news, float(releases.overall.size), float(releases.overall.length)
    for key in (release.name_key, release.currency_key):
        effect = releases.named[_place(releases, key)]
        if effect.key == key + 1:
            log_size, log_length = log_size + effect.size, log_length + effect.length
    is_home = release.currency_key == 0
    for i in range(_HOME_CURRENCIES):
        is_home |= release.currency_key == releases.calendar.home_keys[i]
    size = fitted.lump_minutes[release.importance] * math.exp(log_size) * release.weight
    size *= 1.0 if is_home else fitted.foreign_share
    first, last = max(from_s - release.time_s, 0.0), min(to_s - release.time_s, AFTERMATH_SECONDS)
    lump = math.exp(-first / _LUMP_SECONDS) - math.exp(-last / _LUMP_SECONDS)
    aftermath = math.log((_FADING_SECONDS + last) / (_FADING_SECONDS + first)) / _WHOLE_AFTERMATH
    return size * lump, size * fitted.aftermath_ratio * math.exp(log_length) * aftermath


@step
def _update(
    effect: Effect, prior_doubt: float, share: float, late_share: float, pull: float, precision: float
) -> None:
    doubt, most = _doubt(effect, prior_doubt), _LARGEST_LOG_FACTOR
    effect.size = min(max(effect.size + doubt * share * pull, -most), most)
    effect.length = min(
        max(effect.length + FITTED.news.length_doubt * doubt * late_share * pull, -most), most
    )
    learned = min((doubt * share) ** 2 * precision / prior_doubt, (1 - effect.certainty) / 2)
    effect.certainty = min(effect.certainty + learned, 1 - _LEAST_DOUBT_SHARE)


@hot_step
def _doubt(effect: Effect, prior_doubt: float) -> float:
    return prior_doubt * (1 - effect.certainty)


@step
def _place(releases: Releases, key: int) -> int:
    """That of the key's effect, or else of the one that would make room for it."""
    least_known = key % _EFFECTS
    for probe in range(_PROBES):
        i = (key + probe) % _EFFECTS
        if releases.named[i].key == key + 1 or not releases.named[i].key:
            return i
        if releases.named[i].certainty < releases.named[least_known].certainty:
            least_known = i
    return least_known


@step
def _entry(releases: Releases, key: int) -> Effect:
    effect = releases.named[_place(releases, key)]
    if effect.key != key + 1:  # zero marks a free place
        _reset(effect, key + 1)
    return effect


@hot_step
def _reset(effect: Effect, key: int) -> None:
    effect.key, effect.size, effect.length, effect.certainty = key, 0.0, 0.0, 0.0


@step
def _first_active(calendar: Calendar, time_s: float) -> int:
    """The number of the first release whose aftermath is not over."""
    low, high = 0, calendar.count
    while low < high:
        middle = (low + high) // 2
        if _release_at(calendar.address + middle * _RELEASE_BYTES).time_s + AFTERMATH_SECONDS <= time_s:
            low = middle + 1
        else:
            high = middle
    return low
