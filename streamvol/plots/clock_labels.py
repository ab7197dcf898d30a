"""Labels for a `TradingTime` axis, at round times of the market's own clock."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import islice
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.axes import Axes

from streamvol.plots.canvas import FAINT
from streamvol.plots.trading_time import TradingTime

_DAY = 86_400
_STEP_SECONDS = (0.001, 0.01, 0.1, 0.5, 1, 2, 5, 10, 15, 30, *(60 * m for m in (1, 2, 5, 10, 15, 30)))
_STEP_SECONDS += tuple(3_600 * hours for hours in (1, 2, 3, 4, 6))
_MOST_BREAKS_SHOWN = 40


def label_time(axes: list[Axes], clock: TradingTime, zone: ZoneInfo, most_labels: int) -> None:
    """Span axes that share their x with `clock`, mark its breaks, and label the last of them."""
    width = max(float(clock.closes[-1]), 1e-3)
    step = next((step for step in _STEP_SECONDS if width / step <= most_labels), None)
    if len(list(islice(_days(clock, zone), most_labels))) > most_labels / 2:
        step = None  # the dates alone take all the room
    marks = _times_of_day(clock, zone, step) if step else _days(clock, zone)
    form = "%d %b" if step is None else "%H:%M" if step >= 60 else "%H:%M:%S" if step >= 1 else "%H:%M:%S.%f"
    spacing = width / most_labels
    positions: list[float] = []
    times: list[str] = []
    dates: list[str] = []
    period = ""
    for moment in marks:
        position = float(clock.position(np.array([round(moment.timestamp() * 1e3) * 10**6]))[0])
        if positions and position - positions[-1] < 0.75 * spacing:
            continue
        before, period = period, moment.strftime("%a %d %b %Y" if step else "%Y")
        if period != before and step and dates and dates[-1] and position - positions[-1] < 1.6 * spacing:
            dates[-1] = before[: len("Mon 01")]  # Two whole dates would touch.
        positions.append(position)
        times.append(moment.strftime(form)[:12])
        dates.append(period if period != before else "")
    axes[-1].set_xticks(positions, [f"{time}\n{date}" for time, date in zip(times, dates, strict=True)])
    axes[-1].set_xlim(-0.004 * width, 1.004 * width)
    breaks = list(zip(clock.closes[:-1], clock.opens[1:], strict=True))
    axes[-1].set_xlabel(f"Time ({zone.key}){', breaks in trading left out' if breaks else ''}")
    for panel in axes:
        for close, reopen in breaks if len(breaks) <= _MOST_BREAKS_SHOWN else ():
            panel.axvspan(close, reopen, color=FAINT, linewidth=0, zorder=0)


def _sessions(clock: TradingTime) -> Iterator[tuple[datetime, datetime]]:
    for ends_ns in zip(clock.opens_ns.tolist(), clock.closes_ns.tolist(), strict=True):
        opened, closed = (datetime.fromtimestamp(0, UTC) + timedelta(microseconds=n // 1000) for n in ends_ns)
        yield opened, closed


def _times_of_day(clock: TradingTime, zone: ZoneInfo, step_seconds: float) -> Iterator[datetime]:
    step = timedelta(seconds=step_seconds)
    for opened, closed in _sessions(clock):
        # The first tick comes a moment after the bell, and the last one a moment before.
        moment, found = _round_up(opened - step / 30, zone, step), False
        while moment <= closed + step / 30:
            yield moment.astimezone(zone)
            moment, found = _round_up(moment + step / 2, zone, step), True
        if not found:
            yield opened.astimezone(zone)


def _round_up(moment: datetime, zone: ZoneInfo, step: timedelta) -> datetime:
    """The next round time by the wall clock of `zone`, which may jump on the way there."""
    for _ in range(2):
        wall = moment.astimezone(zone).replace(tzinfo=None)
        moment += (datetime(2000, 1, 1) - wall) % step
    return moment


def _days(clock: TradingTime, zone: ZoneInfo) -> Iterator[datetime]:
    """The first moment of trading on each day."""
    day = None
    for opened, closed in _sessions(clock):
        moment = opened
        while moment <= closed:
            if (local := moment.astimezone(zone)).date() != day:
                day = local.date()
                yield local
            midnight = local.replace(hour=0, minute=0, second=0, microsecond=0)
            moment = (midnight + timedelta(seconds=_DAY)).astimezone(UTC)
