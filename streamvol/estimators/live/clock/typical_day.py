"""What a day looks like before the instrument has shown its own: the shape for its kind of market.

Shares are wildest at the open and stir again before the close. Currencies and futures trade round the clock,
and follow the working hours of London and New York.
"""

import math
from collections import Counter
from datetime import date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from streamvol.core import exchange_schedules
from streamvol.core.calendars import ExchangeCalendar, MarketHours
from streamvol.core.compiling import step
from streamvol.core.records import Record
from streamvol.estimators.live.clock.local_time import MINUTES_PER_DAY
from streamvol.estimators.live.params import DAY_KNOTS, FITTED

NEW_YORK = ZoneInfo("America/New_York")
_MINUTE = timedelta(minutes=1)


class TypicalDay(Record):
    """It lasts `minutes` from `first_minute` of the local clock, or has none and is flat.

    One that lasts round the clock begins at midnight in New York.
    """

    first_minute: int
    minutes: int


def start(typical: TypicalDay, hours: MarketHours | None) -> None:
    """Only a calendar tells the kind of market."""
    typical.first_minute, typical.minutes = (
        _usual_hours(hours) if isinstance(hours, ExchangeCalendar) else (0, 0)
    )


@lru_cache(maxsize=256)
def _usual_hours(calendar: ExchangeCalendar) -> tuple[int, int]:
    year = exchange_schedules.REFERENCE_YEAR
    if calendar.name in exchange_schedules.WIDEST_HOURS:
        midnight = datetime(year, 1, 1, tzinfo=NEW_YORK).astimezone(calendar.zone)
        return 60 * midnight.hour + midnight.minute, MINUTES_PER_DAY
    days = (exchange_schedules.spans_on(calendar.name, date(year, 1, 1) + timedelta(n)) for n in range(365))
    (opens, closes), _ = Counter((spans[0][0], spans[-1][1]) for spans in days if spans).most_common(1)[0]
    minutes = (closes - opens) // _MINUTE
    return opens // _MINUTE, minutes if minutes < MINUTES_PER_DAY else 0


@step
def factor(typical: TypicalDay, local_minute: float) -> float:
    """The variance at that minute of the day, over the day's mean. It is 1 outside the hours."""
    fitted, minutes = FITTED.typical, typical.minutes
    since = (local_minute - typical.first_minute) % MINUTES_PER_DAY
    if since >= minutes:
        return 1.0
    if minutes == MINUTES_PER_DAY:
        place = since * DAY_KNOTS / MINUTES_PER_DAY
        knot = int(place)
        before, after = fitted.round_the_clock[knot], fitted.round_the_clock[(knot + 1) % DAY_KNOTS]
        return before + (after - before) * (place - knot)
    opening = 1 / (1 + since / fitted.open_minutes)
    closing = fitted.close_height / (1 + (minutes - since) / fitted.close_minutes)
    area = fitted.open_minutes * math.log1p(minutes / fitted.open_minutes)
    area += fitted.close_height * fitted.close_minutes * math.log1p(minutes / fitted.close_minutes)
    return (opening + closing) * minutes / area
