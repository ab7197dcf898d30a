"""How the level of each day of the week compares with the week's."""

import math
from typing import Annotated

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.params import FITTED

_DAYS = 7

# Bounds: on the memory, and on what one day can say.
_MOST_WEEKS = 30.0
_LARGEST_LOG_RATIO = 1.5


class Weekdays(Record):
    """Indexed by the local day since the epoch, modulo seven. Each factor is one plus its `excess`."""

    excess: Annotated[Array[float], _DAYS]
    weeks: Annotated[Array[float], _DAYS]


@hot_step
def factor(weekdays: Weekdays, day: int) -> float:
    return 1 + weekdays.excess[day % _DAYS]


@hot_step
def unlearn(weekdays: Weekdays) -> None:
    for day in range(_DAYS):
        weekdays.excess[day] = weekdays.weeks[day] = 0.0


@step
def learn(weekdays: Weekdays, day: int, ratio: float) -> None:
    """That day's level was `ratio` times what the earlier days and its factor said."""
    day %= _DAYS
    weekdays.weeks[day] = min(weekdays.weeks[day] + 1, _MOST_WEEKS)
    surprise = min(max(math.log(ratio), -_LARGEST_LOG_RATIO), _LARGEST_LOG_RATIO)
    change = math.exp(surprise / (weekdays.weeks[day] + FITTED.schedule.prior_weeks))
    weekdays.excess[day] = factor(weekdays, day) * change - 1
    # What all days have in common belongs to the level.
    total = weeks = 0.0
    for each in range(_DAYS):
        total, weeks = total + factor(weekdays, each) * weekdays.weeks[each], weeks + weekdays.weeks[each]
    for each in range(_DAYS):
        if weekdays.weeks[each]:
            weekdays.excess[each] = factor(weekdays, each) * weeks / total - 1
