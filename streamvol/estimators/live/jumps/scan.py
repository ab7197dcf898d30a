"""The causal jump scan: a shift beyond its threshold opens an event, a jump if the price stays away."""

import math

from streamvol.core.compiling import hot_step, kernel, shared_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.clean import QUEUE_TICKS, STANDING_SECONDS, CleanTick, seconds_apart
from streamvol.estimators.live.jumps import recent_ticks, settling, shifts, thresholds
from streamvol.estimators.live.jumps.recent_ticks import RecentTicks
from streamvol.estimators.live.jumps.settling import Move, Outset
from streamvol.estimators.live.jumps.shifts import SHARP, WIDE, Shifts
from streamvol.estimators.live.jumps.thresholds import Thresholds
from streamvol.estimators.live.params import FITTED

# Bounds: what stands in before there are thresholds, and how long an event may take.
LEAP_MOVES = 8.0
_LOOK_SAMPLES = 8
_SHORTEST_PATIENCE_SAMPLES, _LONGEST_PATIENCE_SAMPLES = 2, 16
_LONGEST_EVENT_SAMPLES = 200
_STANDING_PER_RUN = 2.0

# Bounds: how long a release is watched, and from how early, for a clock that is behind.
_WATCHED_SECONDS = 30
_WATCHED_EARLY_SECONDS = 1

# Where noise hides the price, an event starts at an age, so that its size rests on more samples.
_WIDE_AGE_SAMPLES = shifts.WIDE_SAMPLES // 2 + 1
_NOISY_AGE_SAMPLES = 3
_NOISY_BEFORE_SAMPLES = 8


class Event(Record):
    """A jump in the making, or the last one. `samples` is zero when none is under way.

    `peak` is the furthest that the price has gone from `before`, and `least` how far it must stay.
    It last went a good deal further, to `grown_to`, at the second `grown_at`. Beyond `clear`, it is no noise.
    """

    samples: int
    tick: int
    time_ns: int
    before: float
    peak: float
    least: float
    clear: float
    grown_to: float
    grown_at: float
    size: float
    score: float
    outset: Outset


class Scan(Record):
    """`echo` is the size, at `echo_ns`, up to which a shift is an aftershock of the last jump.

    No event ends before tick `quiet_until`, so ticks that the filter releases at once never hold two flags.
    `move` is the last jump's. `earlier` is the one before, which is open only if the last cut it short.
    `release_s` is the time of the next release that should move this price, or zero.
    """

    false_jumps_per_second: float
    release_s: int
    echo_ns: int
    quiet_until: int
    echo: float
    event: Event
    move: Move
    earlier: Move
    thresholds: Thresholds
    shifts: Shifts
    recent: RecentTicks


@hot_step
def take(scan: Scan, tick: CleanTick, may_flag: bool) -> bool:
    """Take a clean tick. True when `scan.event` has become a jump to flag."""
    recent_ticks.remember(scan.recent, tick)
    if tick.after_gap and not tick.after_halt:
        _reopen(scan, tick.time_ns, tick.log_price)
        return False
    return shifts.add_tick(scan.shifts, tick.time_ns, tick.log_price) and _take_sample(scan, may_flag)


@hot_step
def is_deciding(scan: Scan) -> bool:
    """Whether an event is under way, which may yet become a jump."""
    return scan.event.samples > 0


@shared_step
def _take_sample(scan: Scan, may_flag: bool) -> bool:
    prices, limits = scan.shifts, scan.thresholds
    shifts.close_sample(prices)
    size, crossed, leaps = prices.size, _is_at_release(scan), False
    for kind in range(3):
        crossed |= size[kind] ** 2 > limits.square[kind]
    if not thresholds.is_ready(limits):
        # Until there are thresholds, a plain rule keeps a jump out of them.
        sample_ticks = prices.ticks - shifts.aged(prices, 1).ticks
        leaps = size[SHARP] ** 2 > LEAP_MOVES**2 * sample_ticks * scan.recent.move_variance
    elif crossed and may_flag and not is_deciding(scan):
        _begin(scan)
    # The move across an idle time is tested once. Later shifts would take it for a quick one.
    if leaps or (prices.idle_seconds > 0 and not is_deciding(scan)):
        shifts.flatten(prices, prices.log_price)
    if scan.move.is_open and not is_deciding(scan):
        settling.follow(scan.move, prices)
    if thresholds.learn(limits, prices, scan.recent.move_variance):
        thresholds.end_round(limits, prices, scan.recent.move_variance, scan.false_jumps_per_second)
    return may_flag and is_deciding(scan) and _follow(scan)


@hot_step
def expect_release(scan: Scan, time_s: int) -> None:
    """Look harder at a release at this time, once the last one is over. Zero is none."""
    if scan.release_s != time_s and not _is_at_release(scan):
        scan.release_s = time_s


@hot_step
def _is_at_release(scan: Scan) -> bool:
    if not scan.release_s:
        return False
    return -_WATCHED_EARLY_SECONDS <= scan.shifts.time_ns // 10**9 - scan.release_s < _WATCHED_SECONDS


@step
def _begin(scan: Scan) -> None:
    """Open an event for the first shift that passes its threshold, unless that is an aftershock."""
    prices, limits, event, fitted = scan.shifts, scan.thresholds, scan.event, FITTED.scan
    echo = _largest_aftershock(scan)
    eased = thresholds.eased_share(limits) if _is_at_release(scan) else 1.0
    for kind in range(3):
        size, threshold = prices.size[kind], math.sqrt(thresholds.square_now(limits, prices, kind))
        needed = max(eased * threshold, echo)
        if abs(size) > needed:
            event.before, event.peak, event.size = prices.before[kind], size, size
            event.grown_to, event.grown_at = abs(size), prices.seconds
            event.score = math.sqrt(limits.score_square) * abs(size) / threshold
            event.samples = _WIDE_AGE_SAMPLES if kind == WIDE else 1
            if kind == SHARP and thresholds.is_noisy(limits):
                event.samples = _NOISY_AGE_SAMPLES
                event.before = shifts.mean_price(prices, 1, _NOISY_BEFORE_SAMPLES)
            event.clear = fitted.clear_ratio * threshold
            event.least = needed * (fitted.wide_kept_share if kind == WIDE else fitted.kept_share)
            settling.note_outset(event.outset, prices, limits, event.before, size, scan.move.seen_at)
            _locate(event, scan.recent, prices.ticks - shifts.first_sample(prices, kind).ticks + 1)
            return


@step
def _largest_aftershock(scan: Scan) -> float:
    """The last jump's later waves count only once its minute is over, so that none hides itself."""
    prices, move, fitted = scan.shifts, scan.move, FITTED.scan
    echo = scan.echo
    if prices.seconds > move.due_at:
        echo = max(echo, fitted.echo_share * (move.lead + move.peak))
    seconds = abs(float(prices.time_ns) - float(scan.echo_ns)) * 1e-9
    echo *= math.exp(-seconds / (fitted.echo_seconds + fitted.echo_samples * scan.thresholds.sample_seconds))
    return echo * fitted.fresh_echo_factor if seconds < fitted.fresh_echo_seconds else echo


@step
def _locate(event: Event, ticks: RecentTicks, among: int) -> None:
    start = recent_ticks.locate_shift(ticks, among, event.size)
    event.tick, event.time_ns = start.tick, start.time_ns


@step
def _follow(scan: Scan) -> bool:
    """News moves the price over many ticks. Following it until it has stopped makes it one jump."""
    prices, event, fitted = scan.shifts, scan.event, FITTED.scan
    sign, newest = math.copysign(1.0, event.peak), shifts.aged(prices, 0).log_price
    gone = sign * (newest - event.before)
    event.peak = sign * max(abs(event.peak), gone)
    if gone > fitted.growth * event.grown_to:
        event.grown_to, event.grown_at = gone, prices.seconds
    patience = _patience_samples(event, prices, gone)
    event.samples += 1
    progress = sign * (newest - shifts.aged(prices, patience).log_price)
    # News also speeds up the ticks, so the samples are given the time that they usually take.
    settling_seconds = min(fitted.settling_samples * scan.thresholds.sample_seconds, STANDING_SECONDS)
    running = (
        progress > fitted.running_share * abs(event.peak)
        or prices.seconds - event.grown_at < settling_seconds
    )
    if (running and event.samples <= _LONGEST_EVENT_SAMPLES) or prices.ticks <= scan.quiet_until:
        return False
    return _conclude(scan, patience + 1)


@step
def _patience_samples(event: Event, prices: Shifts, gone: float) -> int:
    """Over how many samples the price must have stood: the longer it has run, the more."""
    stood_seconds = prices.seconds - event.grown_at
    ran_seconds = seconds_apart(prices.time_ns, event.time_ns) - stood_seconds
    if gone > event.clear and stood_seconds >= max(STANDING_SECONDS, _STANDING_PER_RUN * ran_seconds):
        # A clear break needs no more samples than it has had since.
        patience = 1
        while patience < _LONGEST_PATIENCE_SAMPLES:
            if shifts.aged(prices, patience + 1).seconds <= event.grown_at:
                break
            patience += 1
        return patience
    patience = min(_SHORTEST_PATIENCE_SAMPLES + (event.samples - 1) // 2, _LONGEST_PATIENCE_SAMPLES)
    while patience > _SHORTEST_PATIENCE_SAMPLES:
        if prices.seconds - shifts.aged(prices, patience - 1).seconds <= FITTED.scan.longest_patience_seconds:
            break
        patience -= 1
    return patience


@shared_step
def _conclude(scan: Scan, samples: int) -> bool:
    """End the event at the level of the newest `samples`. It is a jump if that lies clear of the old one."""
    prices, event, fitted = scan.shifts, scan.event, FITTED.scan
    log_price = shifts.mean_price(prices, 0, samples)
    size, newest = log_price - event.before, shifts.aged(prices, 0).log_price - event.before
    sign, event.samples = math.copysign(1.0, event.peak), 0
    stays = min(sign * size, sign * newest) > event.least
    # A spike would pass for a shift as it ages, so it is wiped out. What follows is measured from before it.
    spike = newest / event.peak < fitted.spike_share and event.peak**2 > scan.thresholds.square[SHARP]
    if stays or spike:
        # Noise that grows brings many spikes, and must be learned.
        settled_samples = 0 if stays else prices.samples
        shifts.flatten(prices, log_price if stays else event.before)
        prices.samples = settled_samples
    if stays:
        event.size, event.score = size, event.score * max(size / event.size, 1.0)
        scan.echo, scan.echo_ns = fitted.echo_share * abs(size), prices.time_ns
        scan.quiet_until = prices.ticks + QUEUE_TICKS
        _begin_settling(scan)
    return stays


@step
def _begin_settling(scan: Scan) -> None:
    prices, event, move = scan.shifts, scan.event, scan.move
    settling.cut_short(move, event.before)
    scan.earlier = move
    jumped_at = prices.seconds - seconds_apart(prices.time_ns, event.time_ns)
    settling.begin(move, event.outset, event.before, event.size, jumped_at, prices.seconds)
    move.tick, move.grown_at = event.tick, max(jumped_at, event.grown_at)


@step
def close(scan: Scan) -> bool:
    """The session ends. True if the event under way has become a jump, as far as it has got."""
    if scan.shifts.ticks <= scan.quiet_until:
        scan.event.samples = 0
    return is_deciding(scan) and _conclude(scan, min(scan.event.samples, 2))


@step
def _reopen(scan: Scan, time_ns: int, log_price: float) -> None:
    """Take the first tick of a session. The move over the night is not tested."""
    shifts.reopen(scan.shifts, time_ns, log_price)
    thresholds.reopen(scan.thresholds)
    scan.move.is_due = scan.move.is_open


@kernel
def catch_up(scans: Array[Scan]) -> None:
    """Learn from the recent ticks, for a saved state that holds them but no shifts."""
    scan = scans[0]
    count = min(scan.recent.ticks, recent_ticks.KEPT_TICKS)
    for age in range(count - 1, -1, -1):
        tick = recent_ticks.aged(scan.recent, age)
        if age == count - 1:
            _reopen(scan, tick.time_ns, tick.log_price)
        elif shifts.add_tick(scan.shifts, tick.time_ns, tick.log_price):
            _take_sample(scan, False)
    if is_deciding(scan):
        _locate(scan.event, scan.recent, min(count, shifts.WIDE_REACH_SAMPLES * scan.shifts.sample_ticks))


@hot_step
def look_ticks(scan: Scan) -> int:
    """How many ticks the scan needs after a shift to see it."""
    return _LOOK_SAMPLES * scan.shifts.sample_ticks
