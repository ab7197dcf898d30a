"""Choose among columns that spell the same times in different ways."""

import re

import polars as pl

from streamvol_connectors.times import NS_PER_SECOND
from streamvol_replay.layout.columns import Columns
from streamvol_replay.values.epochs import NS_PER_DAY, to_nanoseconds
from streamvol_replay.values.kinds import Kind
from streamvol_replay.values.stamps import parse_stamps, split_stamps

_QUARTER_HOUR_NS = 900 * NS_PER_SECOND


def one_instant(columns: Columns, names: list[str]) -> str:
    """The finest of several spellings of the same times, which may differ by a zone's offset."""
    if len(names) == 1:
        return names[0]
    times = {name: rough_times(columns, name) for name in names}
    for name in names[1:]:
        # One may be the other cut to whole seconds; two clocks of equal precision are two clocks.
        is_coarse = any((times[each] % NS_PER_SECOND == 0).all() for each in (name, names[0]))
        if not _agree(times[name], times[names[0]], NS_PER_SECOND if is_coarse else 10**6):
            raise columns.undecided("time", names)
    return max(names, key=lambda name: (times[name].n_unique(), _tells_zone(columns, name)))


def finer_twin(columns: Columns, time: str, others: list[str]) -> str | None:
    """An epoch that has the fractions of a second that `time` lacks."""
    epochs = [name for name in others if name != time and columns.kind(name) == Kind.EPOCH]
    if not epochs or columns.text(time).str.contains(r"^\d{12}|:\d\d[.,]\d").any():
        return None
    coarse = rough_times(columns, time)
    for name in epochs:
        fraction_ns = (fine := rough_times(columns, name)) % NS_PER_SECOND
        if (fraction_ns != 0).any() and _agree(fine - fraction_ns, coarse, 1):
            return name
    return None


def wall_twin(columns: Columns, epoch: str) -> str | None:
    """A column of times that name no zone, and show the clock that `epoch` has in UTC."""
    for name in columns.filled(".*(time|date).*|dt"):
        if columns.kind(name) in (Kind.STAMP, Kind.CLOCK) and not _tells_zone(columns, name):
            gap_ns = (rough_times(columns, epoch) - rough_times(columns, name) + NS_PER_SECOND) % NS_PER_DAY
            if gap_ns.count() and (gap_ns < 2 * NS_PER_SECOND).all():
                return name
    return None


def rough_times(columns: Columns, name: str) -> pl.Series:
    """Right up to whole days and a zone's offset."""
    if columns.kind(name) in (Kind.EPOCH, Kind.NUMBER):
        return to_nanoseconds(
            columns.sample[name], None if columns.kind(name) == Kind.EPOCH else 10**9, "point"
        )
    return parse_stamps(columns.sample[name].cast(pl.String), None, dated=False)["ns"]


def _tells_zone(columns: Columns, name: str) -> bool:
    if columns.kind(name) == Kind.EPOCH or re.search("utc|gmt", columns.keys[name]):
        return True
    return split_stamps(columns.text(name))["zone"].count() > 0


def _agree(first_ns: pl.Series, second_ns: pl.Series, within_ns: int) -> bool:
    """Whether two columns tell the same times, but for a zone's offset."""
    gap_ns = (first_ns - second_ns + _QUARTER_HOUR_NS // 2) % _QUARTER_HOUR_NS - _QUARTER_HOUR_NS // 2
    return gap_ns.count() > 0 and (gap_ns.abs() < within_ns).all()
