"""Find the column, or the columns, that hold the time of a tick."""

import re

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_connectors.times import NS_PER_SECOND
from streamvol_replay.formats.table import NotATableError
from streamvol_replay.layout.columns import Columns
from streamvol_replay.layout.time_twins import finer_twin, one_instant, rough_times
from streamvol_replay.report import Report
from streamvol_replay.values.epochs import to_nanoseconds
from streamvol_replay.values.kinds import Kind
from streamvol_replay.values.numbers import to_floats
from streamvol_replay.values.offsets import are_offsets

CALENDAR = ("year", "month", "day")
CLOCK = ("hour", "minute", "second")

_TIME = "(time|timestamp|ts|datetime)"
_UNIT = "(s|sec|secs|seconds|ms|msc|msec|millis|milliseconds|us|micros|microseconds|ns|nanos|nanoseconds)"
_TAIL = f"(utc|gmt)?{_UNIT}?(utc|gmt)?"
_NOT_OF_TICKS = "(expir|settle|matur|deliver|contract|exercise)"
_RECEIPT = "(local|recv|receive|received|receipt|arrival|ingest|capture|server|sip|system)"
# The exchange's own time comes before a plain one, and that before the time of receipt.
_RANKS = (
    f"tsevent|(transact|transaction|trade|exchange|exch|execution|exec|deal|participant){_TIME}{_TAIL}|timeexchange",
    f"((utc|gmt|unix|epoch|event|tick|quote)?{_TIME}|epoch|unix|dt|t|timem|utc|gmt|date){_TAIL}",
    f"(?!{_RECEIPT}|.*{_NOT_OF_TICKS}).*(time(?!zone)|date|stamp|zeit|datum|heure|hora|fecha|epoch|midnight|ofday).*(?<!recv)",
    f"{_RECEIPT}{_TIME}{_TAIL}|{_TIME}{_RECEIPT}|.*edat|{_UNIT}",
)
_DAYS = f"(?!.*{_NOT_OF_TICKS})(.*(day|jour|tag|日期|日付|дата)|dat[ao].*|dia)"
FRACTION_NS = {"fraction": NS_PER_SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_PARTS = {
    "year": "year|yyyy|yr",
    "month": "month|mon|mo",
    "day": "day|dd",
    "hour": "hours?|hh|hr",
    "minute": "minutes?|min|mi",
    "second": "seconds?|secs?|ss",
    "fraction": "frac(tion)?|subsec(ond)?s?",
    "ms": "ms|msecs?|millis?|millisec(ond)?s?",
    "us": "us|usecs?|micros?|microsec(ond)?s?",
    "ns": "ns|nsecs?|nanos?|nanosec(ond)?s?|timemnano",
}
_INSTANTS = (Kind.EPOCH, Kind.STAMP)
# Beside a trading day, whose evening is the day before's, this is the calendar's.
_CALENDAR_DAYS = "(action|calendar|natural|actual)(day|date)"
_OFFSETS = (
    "(utc|gmt|tz|zone|timezone)(offset|off|diff)[a-z]*|offset(from|to)?(utc|gmt|hours|minutes)|tz|(time)?zone"
)


def find_time(columns: Columns, given: str | None, report: Report) -> dict[str, str]:
    """The column for each part of the time: "time", "date", "half", or one of "year" to "ns"."""
    if given:
        return _given(columns, columns.given("--time-column", given))
    parts = _named_parts(columns)
    # Nanoseconds within a second can pass for seconds since 1970.
    nanos = [name for name in parts.values() if name == parts.get("ns") and columns.kind(name) == Kind.EPOCH]
    ranked = [[name for name in columns.filled(pattern) if name not in nanos] for pattern in _RANKS]
    dates = [
        name
        for names in (columns.filled(_CALENDAR_DAYS), *ranked, columns.filled(_DAYS))
        for name in names
        if columns.kind(name) == Kind.DATE
    ]
    # Of several, one that goes to and fro is a contract's.
    dates.sort(key=lambda name: len(columns.sample[name].rle()) > 2 * columns.sample[name].n_unique())
    time = _named_time(columns, ranked, bool(dates))
    if "hour" in parts and "minute" in parts and time in (None, *parts.values()):
        return _with_date(parts, dates)
    if time is None:
        dates += [name for name in columns.named("(?!_$).*") if columns.kind(name) == Kind.DATE]
        time = _time_by_content(columns, dates, report)
    if finer := finer_twin(columns, time, [name for names in ranked[:-1] for name in names]):
        return {"time": finer}
    found = {"time": time} | _fractions(columns, time, parts) | _half_of_day(columns, time)
    if columns.kind(time) in _INSTANTS or time in dates:
        return found
    return _with_date(found | {part: parts[part] for part in CALENDAR if part in parts}, dates)


def find_offset(columns: Columns, time: dict[str, str]) -> str | None:
    """The column of offsets from UTC, or of zones. Under another name than theirs they must look the part."""
    for name in columns.filled("(?!_$).*"):
        cells = columns.sample[name].drop_nulls()
        is_shaped = re.fullmatch(r"(UTC|GMT)?[+-]\d\d:\d\d|(UTC|GMT)[+-]\d+|[+-][01]\d[03]0", str(cells[0]))
        is_signed = columns.keys[name] == "offset" and cells.n_unique() <= 2 < len(cells)
        is_declared = re.fullmatch(_OFFSETS, columns.keys[name]) or is_signed
        if name not in time.values() and (is_declared or is_shaped) and are_offsets(cells):
            return name
    return None


def unit_in(key: str) -> str | None:
    """The unit that a column's name states."""
    for unit in ("ms", "us", "ns"):
        if re.fullmatch(
            f"(.*(time|stamp|ts|epoch|unix))?({_PARTS[unit]}|{unit}c)((since|after|of).*|utc)?", key
        ):
            return unit
    return "s" if re.fullmatch("(.*(time|stamp))?(s|secs?|seconds?)((since|after|of).*)?", key) else None


def _named_parts(columns: Columns) -> dict[str, str]:
    """Columns that hold one part of a date or a time. A fraction stays under a second."""
    parts: dict[str, str] = {}
    for part, pattern in _PARTS.items():
        if unit_ns := FRACTION_NS.get(part):
            for name in columns.filled(f"(tv|ts|time|update)?({pattern})"):
                counts = to_floats(columns.sample[name], "point")
                if counts.count() and (counts * unit_ns < NS_PER_SECOND).all():
                    parts.setdefault(part, name)
        elif (names := columns.filled(pattern)) and (
            part == "month" or columns.kind(names[0]) == Kind.NUMBER
        ):
            parts[part] = names[0]
    place = columns.sample.columns.index
    for name in columns.filled("mm"):
        is_minute = "hour" in parts and place(name) == place(parts["hour"]) + 1
        parts.setdefault("minute" if is_minute else "month", name)
    return parts


def _named_time(columns: Columns, ranked: list[list[str]], has_date: bool) -> str | None:
    for names in ranked:
        if instants := [name for name in names if columns.kind(name) in _INSTANTS]:
            return one_instant(columns, instants)
        clocks = [name for name in names if columns.kind(name) == Kind.CLOCK]
        clocks = clocks or [name for name in names if columns.kind(name) == Kind.NUMBER]
        # A time of day with no date loses to a whole instant further down.
        if clocks and (has_date or not any(columns.kind(n) in _INSTANTS for rank in ranked for n in rank)):
            if len(clocks) > 1 and names is not ranked[-1]:
                raise columns.undecided("time", clocks)
            return clocks[0]
    return None


def _time_by_content(columns: Columns, dates: list[str], report: Report) -> str:
    names = columns.sample.columns
    by_kind = {kind: [name for name in names if columns.kind(name) == kind] for kind in Kind}
    # Ids and volumes can pass for seconds since 1970, but hardly for a finer unit.
    fine = [name for name in by_kind[Kind.EPOCH] if columns.text(name).str.contains(r"^\d{12}|[.,]").any()]
    found = by_kind[Kind.STAMP] + fine or by_kind[Kind.CLOCK] or by_kind[Kind.EPOCH]
    if not found and not columns.has_header and by_kind[Kind.NUMBER]:
        first, place = by_kind[Kind.NUMBER][0], names.index(dates[0]) + 1 if dates else 0
        counts = to_nanoseconds(columns.sample[first], 1, "point").drop_nulls()
        if names.index(first) <= place and (counts.is_sorted() or counts.is_sorted(descending=True)):
            found = [first]
    if not found and dates and columns.text(dates[0]).str.contains(":").any():
        return dates[0]  # Every time so far is midnight.
    if not found:
        if named := columns.filled(_RANKS[1]):
            first = excerpt(str(columns.sample[named[-1]].first()))
            raise NotATableError(
                f"{named[-1]} holds {first}, which is no time; use ISO 8601 or --time-column"
            )
        raise NotATableError(f"no column holds times of ticks; give --time-column, one of {columns.listed()}")
    time = one_instant(columns, found) if columns.kind(found[0]) in _INSTANTS else found[0]
    if len(found) > 1 and columns.kind(time) not in _INSTANTS:
        raise columns.undecided("time", found)
    report.assume(f"{time} was taken as the time, by its values; --time-column overrules")
    return time


def _half_of_day(columns: Columns, time: str) -> dict[str, str]:
    """AM or PM, in the column after the time."""
    names = columns.sample.columns
    for name in names[names.index(time) + 1 :][:1]:
        if columns.kind(time) in (Kind.CLOCK, Kind.STAMP) and {"am", "pm"} >= set(columns.text(name)) > set():
            return {"half": name}
    return {}


def _fractions(columns: Columns, time: str, parts: dict[str, str]) -> dict[str, str]:
    """Columns that carry on where the digits of `time` stop."""
    found = {}
    for part, unit_ns in ({"second": NS_PER_SECOND} | FRACTION_NS).items():
        if part in parts and parts[part] != time:
            times = rough_times(columns, time)
            fraction_ns = to_nanoseconds(columns.sample[parts[part]], unit_ns, "point")
            wholes = [60 * NS_PER_SECOND] if part == "second" else [10**3, 10**6, NS_PER_SECOND]
            steps = (step for step in wholes if step > min(unit_ns, 10**6) and (fraction_ns < step).all())
            if (step := next(steps, None)) and (times % step == 0).all():
                found[part] = parts[part]
    return found


def _with_date(parts: dict[str, str], dates: list[str]) -> dict[str, str]:
    if all(part in parts for part in CALENDAR):
        return parts
    parts = {part: name for part, name in parts.items() if part not in CALENDAR}
    return {"date": dates[0]} | parts if dates else parts


def _given(columns: Columns, names: list[str]) -> dict[str, str]:
    """Several columns are a date, a time and its milliseconds, or else run from the year down."""
    if len(names) == 1:
        dates = [name for name in columns.sample.columns if columns.kind(name) == Kind.DATE]
        is_whole = columns.kind(names[0]) in (*_INSTANTS, Kind.DATE)
        return _with_date({"time": names[0]} | _half_of_day(columns, names[0]), [] if is_whole else dates)
    names = sorted(names, key=lambda name: columns.kind(name) != Kind.DATE)
    order = ["date"] if columns.kind(names[0]) == Kind.DATE else list(CALENDAR) if len(names) > 3 else []
    rest = names[len(order) :]
    order += CLOCK if len(rest) >= 3 and columns.kind(rest[0]) == Kind.NUMBER else ["time"]
    order += [unit_in(columns.keys[name]) or "ms" for name in names[len(order) :]]
    if len(set(order)) < len(names):
        raise InputError(
            "--time-column takes a date, a time and its fraction, or columns from year to second"
        )
    return dict(zip(order, names, strict=False))
