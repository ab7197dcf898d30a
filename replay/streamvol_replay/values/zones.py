"""Wall-clock times to UTC, also on the days when the clocks change."""

import datetime as dt
import re
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol_connectors.errors import InputError
from streamvol_connectors.times import NS_PER_SECOND
from streamvol_replay.report import Report
from streamvol_replay.values.epochs import NS_PER_DAY

_STEP_NS = 300 * NS_PER_SECOND  # Since 1972 clocks have changed only at multiples of this.
_JITTER_NS = 60 * NS_PER_SECOND
_HISTDATA_CHANGE_NS = 1_544_918_400 * NS_PER_SECOND  # 16 December 2018.
# Above a column, EST means New York's time all year. None stands for a name that several zones share.
_ZONE_OF_WORD = {
    **dict.fromkeys(("et", "est", "edt", "eastern"), "America/New_York"),
    **dict.fromkeys(("ct", "cdt"), "America/Chicago"),
    **dict.fromkeys(("pt", "pst", "pdt"), "America/Los_Angeles"),
    **dict.fromkeys(("cet", "cest"), "Europe/Berlin"),
    **dict.fromkeys(("eet", "eest"), "Europe/Athens"),
    **dict.fromkeys(("cst", "ist")),
} | {"msk": "Europe/Moscow", "hkt": "Asia/Hong_Kong", "jst": "Asia/Tokyo"}


def zone_in(text: str) -> str | None:
    """The zone that a column's name, or the label after a time, speaks of."""
    if offset := re.search(r"(?i)(?:utc|gmt) ?([+-])(\d\d?):?(\d\d)?", text):
        sign, hours, minutes = offset.groups("00")
        # These names have the opposite sign.
        name = f"Etc/GMT{'-' if sign == '+' else '+'}{int(hours)}"
        zones = [name if minutes == "00" and name in available_timezones() else None]
    else:
        zones = [name for name in re.findall(r"[A-Z]\w+/[\w/+-]+", text) if name in available_timezones()]
        words = re.findall("[a-z]+", text.lower())
        zones += [_ZONE_OF_WORD[word] for word in words if word in _ZONE_OF_WORD]
    if zones and zones[0] is None:
        raise InputError(f"cannot tell which zone {text.strip()!r} means; give --tz")
    return zones[0] if zones else None


def wall_offsets(wall_ns: pl.Series, zone: str) -> tuple[pl.Series, pl.Series]:
    """Each wall time's offset from UTC in nanoseconds, by the rules before and after any change of clocks.

    The first is the greater in an hour that is repeated, and the smaller in one that never was.
    """
    rules = ZoneInfo(zone)
    runs = (wall_ns // _STEP_NS).rle().struct.unnest()
    steps, spread = np.unique(runs["value"].fill_null(0).to_numpy(), return_inverse=True)
    spread = np.repeat(spread, runs["len"].to_numpy())
    moments = [dt.datetime(1970, 1, 1) + dt.timedelta(microseconds=int(n) * _STEP_NS // 1000) for n in steps]

    def offsets(fold: int) -> pl.Series:
        spans = [rules.utcoffset(moment.replace(fold=fold)) or dt.timedelta() for moment in moments]
        return pl.Series(np.array(spans, "timedelta64[ns]").view(np.int64)[spread])

    return offsets(0), offsets(1)


def histdata_offsets(wall_ns: pl.Series) -> tuple[pl.Series, pl.Series]:
    """As `wall_offsets`, for HistData's clock, which took up Europe's dates of daylight saving."""
    behind_zurich_ns = 6 * 3600 * NS_PER_SECOND
    is_european = (wall_ns >= _HISTDATA_CHANGE_NS).fill_null(False)
    before, after = (
        (zurich - behind_zurich_ns).zip_with(is_european, new_york)
        for zurich, new_york in zip(
            wall_offsets(wall_ns + behind_zurich_ns, "Europe/Zurich"),
            wall_offsets(wall_ns, "America/New_York"),
            strict=True,
        )
    )
    return before, after


def resolve_repeated_hours(
    rows: pl.DataFrame, *, newest_first: bool, are_bars: bool, report: Report
) -> pl.DataFrame:
    """Place rows whose wall time came twice, by where in the file the clock steps back.

    `time` holds the first of the two instants, and `repeat_ns` how much later the second is. Hourly bars
    show no step back, but the same time twice.
    """
    rows = rows.reverse() if newest_first else rows
    rows = rows.with_row_index("row").with_columns(change=pl.col("time") // NS_PER_DAY)
    # The repeated hour can straddle midnight UTC, but two changes are months apart.
    days = rows["change"].unique().sort().to_list()
    rows = rows.with_columns(pl.col("change").replace({b: a for a, b in pairwise(days) if b - a == 1}))
    placed = []
    for hour in rows.partition_by("change"):
        whole = _second_pass(hour["time"].to_numpy())
        is_joint = whole is not None and whole.any() and _is_interleaved(hour["symbol"])
        for part in [hour] if is_joint else hour.partition_by("symbol"):
            second = whole if is_joint else _second_pass(part["time"].to_numpy())
            if are_bars and part.height == 2 and part["time"].n_unique() == 1:
                second = np.array([False, True])
            if second is None:
                warning = "rows in the hour that the clocks repeat are too far out of order to be placed"
                report.skip("ambiguous_time", part.height, warning)
                continue
            if not second.any():
                report.warn("times in the hour that the clocks repeat occur once; taken as its first pass")
            placed.append(part.with_columns(pl.col("time") + pl.col("repeat_ns") * pl.Series(second)))
    rows = pl.concat([rows.clear(), *placed]).sort("row", descending=newest_first)
    return rows.drop("row", "change", "repeat_ns")


def _second_pass(time_ns: NDArray[np.int64]) -> NDArray[np.bool_] | None:
    """Which rows follow the one clear step back. None if several steps could be it."""
    steps = np.diff(time_ns)
    back = np.flatnonzero(steps < -_JITTER_NS)
    if len(back) > 1:
        return None
    return np.arange(len(time_ns)) > (back[0] if len(back) else len(time_ns))


def _is_interleaved(symbols: pl.Series) -> bool:
    """Whether rows are in order of time, rather than one symbol after another."""
    return len(symbols.rle()) > symbols.n_unique()
