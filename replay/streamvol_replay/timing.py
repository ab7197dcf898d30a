"""Settle how a table tells the time, and read its times."""

import datetime as dt
import re
from functools import cached_property

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.times import NS_PER_SECOND, epoch_unit_ns
from streamvol_replay.damage import ROUNDED_TIMES
from streamvol_replay.formats.table import Table
from streamvol_replay.layout.roles import Layout
from streamvol_replay.layout.time_columns import CALENDAR, FRACTION_NS, unit_in
from streamvol_replay.layout.vendors import HISTDATA_CLOCK, NEW_YORK
from streamvol_replay.options import NS_PER_UNIT, ReadOptions
from streamvol_replay.report import AS_WRITTEN, Report
from streamvol_replay.sessions import Dating, Midnights, Session
from streamvol_replay.time_habits import are_epochs_local, find_date_order, find_padding
from streamvol_replay.values.epochs import (
    NS_PER_DAY,
    OTHER_EPOCHS,
    clock_digits_to_nanoseconds,
    other_epoch_to_nanoseconds,
    to_nanoseconds,
)
from streamvol_replay.values.kinds import Kind
from streamvol_replay.values.numbers import to_floats
from streamvol_replay.values.offsets import offsets_ns
from streamvol_replay.values.stamps import (
    day_start_ns,
    parse_days,
    parse_stamps,
    without_label,
    zone_label,
)
from streamvol_replay.values.subseconds import padded
from streamvol_replay.values.zones import histdata_offsets, wall_offsets, zone_in

# .NET's ticks for the years 2000 to 2060. As nanoseconds since 1970 they would all fall around 1990.
_DOTNET_TICKS = 6.308e17, 6.498e17
_PART_NS = {"hour": 3600 * NS_PER_SECOND, "minute": 60 * NS_PER_SECOND, "second": NS_PER_SECOND} | FRACTION_NS
_UNIT_NAMES = {unit_ns: name for name, unit_ns in NS_PER_UNIT.items()}


class TimeReader:
    """Reads the times of one table. A question that its first rows leave open costs a pass over all."""

    def __init__(
        self, table: Table, layout: Layout, options: ReadOptions, named_days: set[dt.date], report: Report
    ) -> None:
        self._table, self._layout, self._options, self._report = table, layout, options, report
        named_days = set(filter(None, [options.day()])) or named_days
        self._parts, self._day = layout.time, min(named_days) if len(named_days) == 1 else None
        self.session: Session | Midnights | None = None
        self._unit_ns: int | None = None
        self._fraction_digits: int | None = None
        self._other_epoch: str | None = None
        self._units_seen: set[int] = set()
        self._zone_label = zone_label(table.sample[layout.time["time"]]) if "time" in layout.time else ""
        self._date_order = options.date_order or layout.vendor.date_order
        self._date_order = self._date_order or find_date_order(table, layout, named_days, report)
        self._kind = self._settle_kind()
        self._has_local_epochs = (
            self._kind == Kind.EPOCH and not self._other_epoch and are_epochs_local(layout, options, report)
        )
        self._padded_digits = find_padding(table, layout, options, report)
        self.is_one_day = self._kind not in (Kind.EPOCH, Kind.STAMP) and not self._has_date_columns()
        if self.is_one_day:
            if self._day is None:
                raise InputError("it has times of day but no date, nor has its name; give --date")
            if options.date is None:
                report.derive(f"the date, {self._day}, is from the file's name; --date overrules")

    def read(self, frame: pl.DataFrame) -> pl.DataFrame:
        """`time` in nanoseconds UTC, null if unreadable, and `repeat_ns`, by which the clocks change at it.

        That is positive in an hour that comes twice, where `time` is the first, and negative in one that
        never was. The column is absent if it would be all zero. `wall` is the time as the file has it, if
        that has no offset of its own.
        """
        time, offset_ns = self._main_part(frame)
        for part, name in self._parts.items():
            if part in _PART_NS:
                time += to_nanoseconds(frame[name], _PART_NS[part], self._layout.decimal)
        if self._kind not in (Kind.EPOCH, Kind.STAMP):
            time += self._day_starts(frame)
        if offset_ns is None:
            return time.to_frame("time")
        if not (offset_ns.is_null() & time.is_not_null()).any():
            self._report.time_zone = self._report.time_zone or AS_WRITTEN
            return (time - offset_ns).to_frame("time")
        wall = time if self.session is None else self.session.on_calendar_days(time)
        if (offsets := self._layout.offset) and not self._is_labelled_utc():
            self._report.assume(
                f"the times were read as local, at the offset from UTC in {offsets}; "
                "--time-column with --tz overrules"
            )
            offset_ns = offset_ns.fill_null(offsets_ns(frame[offsets], wall))
        return self._in_utc(wall.alias("time"), offset_ns).with_columns(wall=time)

    def dating(self) -> Dating | None:
        """How the dates were come by, if a session's could stand for the calendar's."""
        options = self._options
        if self._kind == Kind.EPOCH or options.session_date == "calendar":
            return None
        if self.is_one_day:
            source = "name" if options.date is None else "flag"
        elif "date" in self._parts and self._layout.columns.keys[self._parts["date"]] == "tradingday":
            source = "trading day"
        else:
            source = "stamp" if self._kind == Kind.STAMP else "column"
        is_american = self._report.time_zone.startswith(("America/", "US/", "Canada/"))
        return Dating(source=source, given=options.session_date, opens_on_sunday=is_american)

    def _in_utc(self, time: pl.Series, offset_ns: pl.Series) -> pl.DataFrame:
        is_wall = offset_ns.is_null() & time.is_not_null()
        if not is_wall.any():
            self._report.time_zone = self._report.time_zone or AS_WRITTEN
            return (time - offset_ns).to_frame()
        if (zone := self._zone) == "UTC":
            return (time - offset_ns.fill_null(0)).to_frame()
        before, after = histdata_offsets(time) if zone == HISTDATA_CLOCK else wall_offsets(time, zone)
        times = (time - offset_ns.fill_null(before)).to_frame()
        repeat_ns = (before - after) * is_wall
        return times.with_columns(repeat_ns=repeat_ns) if (repeat_ns != 0).any() else times

    def _main_part(self, frame: pl.DataFrame) -> tuple[pl.Series, pl.Series | None]:
        """Nanoseconds and their offset from UTC, which is null for a wall time and None for an epoch."""
        unknown = pl.Series(dtype=pl.Int64).clear(frame.height)
        if "time" not in self._parts:
            return unknown.fill_null(0), unknown
        cells, decimal = frame[self._parts["time"]], self._layout.decimal
        if self._padded_digits:
            cells = padded(cells, self._padded_digits)
        if isinstance(cells.dtype, pl.Datetime):
            unit_ns = NS_PER_UNIT[cells.dtype.time_unit]
            offset_ns = unknown.fill_null(0) if cells.dtype.time_zone else unknown
            return to_nanoseconds(cells.to_physical(), unit_ns, decimal), offset_ns
        if cells.dtype == pl.Time:
            return cells.to_physical(), unknown
        if self._other_epoch:
            return other_epoch_to_nanoseconds(cells, self._other_epoch, decimal), unknown
        if self._fraction_digits is not None:
            return clock_digits_to_nanoseconds(cells, self._fraction_digits, decimal), unknown
        if self._kind == Kind.NUMBER:
            time = to_nanoseconds(cells, self._unit_ns, decimal)
            return time.set((time > 2 * NS_PER_DAY).fill_null(False), None), unknown
        if self._kind == Kind.EPOCH:
            self._note_units(cells)
            time = to_nanoseconds(cells, self._unit_ns, decimal)
            if cells.dtype != pl.String or time.null_count() == cells.null_count():
                return time, unknown if self._has_local_epochs else None
        text = without_label(cells.cast(pl.String), self._zone_label)
        if "half" in self._parts:
            text += " " + frame[self._parts["half"]].cast(pl.String)
        stamps = parse_stamps(text, self._date_order, dated=self._kind != Kind.CLOCK)
        if self._kind == Kind.CLOCK or stamps["ns"].null_count() == cells.null_count():
            return stamps["ns"], stamps["offset_ns"]
        # Feeds that allow both spellings leave files that mix them.
        epochs = to_nanoseconds(cells, self._unit_ns, decimal)
        return stamps["ns"].fill_null(epochs), stamps["offset_ns"].fill_null(epochs * 0)

    def _day_starts(self, frame: pl.DataFrame) -> pl.Series | int:
        if "date" in self._parts:
            return parse_days(frame[self._parts["date"]].cast(pl.String), self._date_order)
        if "year" in self._parts:
            numbers = (pl.col(self._parts[part]).cast(pl.String).str.strip_chars() for part in CALENDAR)
            return parse_days(frame.select(pl.concat_str(numbers, separator="-")).to_series(), "ymd")
        assert self._day is not None
        return day_start_ns(self._day)

    def _has_date_columns(self) -> bool:
        return "date" in self._parts or "year" in self._parts

    @cached_property
    def _zone(self) -> str:
        """The zone of times that give no offset. Only a column that is called UTC outranks --tz."""
        vendor, report, labels = self._layout.vendor, self._report, [self._zone_label, *self._parts.values()]
        if self._is_labelled_utc():
            zone = "UTC"
        elif self._options.tz:
            zone = self._options.tz
        elif zone := next(filter(None, map(zone_in, labels)), ""):
            report.derive(f"the times were read as {zone}, as they are labelled; --tz overrules")
        elif self._zone_label:
            raise InputError(f"cannot tell which zone {self._zone_label.strip()!r} means; give --tz")
        elif zone := vendor.tz or "":
            clock = "UTC-5 with daylight saving" if zone == HISTDATA_CLOCK else zone
            report.derive(f"the times were read as {clock}, as in {vendor.name}; --tz overrules")
        else:
            zone, report.has_guessed_zone = self._options.market_tz or "UTC", not self._options.market_tz
            report.assume(f"the times name no zone, and were read as {zone}; --tz overrules")
        report.time_zone = NEW_YORK if zone == HISTDATA_CLOCK else zone
        return zone

    def _is_labelled_utc(self) -> bool:
        """Refinitiv writes `Time[G]` for GMT."""
        labels = [self._zone_label, *self._parts.values()]
        return any(re.search(r"(?i)(utc|gmt)(?! ?[+-]\d)|\[G\]", label) for label in labels)

    def _settle_kind(self) -> Kind:
        """How the main column is read. Epochs and stamps have their date in them."""
        columns, vendor, report = self._layout.columns, self._layout.vendor, self._report
        if "time" not in self._parts:
            report.time_unit = "hours, minutes and seconds"
            return Kind.CLOCK
        name = self._parts["time"]
        kind, unit = columns.kind(name), self._options.time_unit or vendor.time_unit
        cells = columns.sample[name]
        if kind == Kind.OTHER:
            raise InputError(f"{name} holds {cells.first()!r}, which is no time; give another --time-column")
        is_count = kind in (Kind.EPOCH, Kind.NUMBER) or (unit is not None and vendor.since_midnight)
        if not is_count:
            is_clock = kind == Kind.CLOCK or (self._has_date_columns() and not cells.dtype.is_temporal())
            report.time_unit = "time of day" if is_clock else "date and time"
            return Kind.CLOCK if is_clock else Kind.STAMP
        unit = unit or (unit_in(columns.keys[name]) if kind == Kind.NUMBER else None)
        unit = unit or self._found_other_epoch(cells, columns.keys[name])
        if unit in OTHER_EPOCHS:
            self._other_epoch = report.time_unit = unit
            return Kind.EPOCH
        if vendor.since_midnight or unit == "hhmmss":
            is_daily = True
        elif unit is None:
            is_daily = kind == Kind.NUMBER
        else:
            is_small = (to_floats(cells, "point").abs() * NS_PER_UNIT[unit] < 2 * NS_PER_DAY).all()
            is_daily = is_small and not vendor.time_unit and bool(self._day or self._has_date_columns())
            if is_small and not is_daily:
                report.assume("the times were counted from the start of 1970; --date overrules")
        if not is_daily:
            written = self._table.sample[name].cast(pl.String)
            if 2 * written.str.contains(r"^\d[.,]\d{1,6}[eE]\+\d+$").sum() > len(written):
                raise InputError(f"times such as {written.first()!s} are rounded, {ROUNDED_TIMES}")
            self._unit_ns = NS_PER_UNIT[unit] if unit else None
            report.time_unit, report.time_zone = f"epoch {unit or ''}".strip(), "UTC"
            return Kind.EPOCH
        if self._day is None and not self._has_date_columns():
            other = "" if unit else " if they count from midnight, or else --time-unit"
            raise InputError(
                f"times such as {cells.first()!s} have no date, nor has the name; give --date{other}"
            )
        self._settle_daily_unit(name, unit)
        return Kind.NUMBER

    def _found_other_epoch(self, cells: pl.Series, key: str) -> str | None:
        """A spreadsheet's days look like seconds since midnight, so the file's date must vouch for them."""
        counts = to_floats(cells, "point").drop_nulls()
        is_dotnet = counts.is_between(*_DOTNET_TICKS).all() and not unit_in(key)
        day = other_epoch_to_nanoseconds(cells, "excel", "point").drop_nulls() // NS_PER_DAY * NS_PER_DAY
        is_excel = self._day is not None and 2 * (day == day_start_ns(self._day)).sum() > len(counts)
        if not len(counts) or not (is_dotnet or is_excel):
            return None
        epoch = "dotnet" if is_dotnet else "excel"
        self._report.assume(f"times such as {cells.first()!s} were read as {epoch}'s; --time-unit overrules")
        return epoch

    def _settle_daily_unit(self, name: str, unit: str | None) -> None:
        """Tell seconds and finer units since midnight from each other and from HHMMSS."""
        if unit in NS_PER_UNIT:
            self._unit_ns, self._report.time_unit = NS_PER_UNIT[unit], f"{unit} since midnight"
            return
        decimal = self._layout.decimal
        sample = self._table.sample[name].cast(pl.String)
        largest, is_clock, minutes = 0.0, dict.fromkeys((0, 3, 6, 9), True), set[tuple[int, int]]()
        for frame in self._table.frames({name: pl.String}, quiet=True):
            counts = to_floats(frame[name], decimal).fill_nan(None)
            largest = max(largest, counts.to_frame().max().item() or 0.0)
            for digits in [digits for digits, fits in is_clock.items() if fits]:
                times = clock_digits_to_nanoseconds(frame[name], digits, decimal)
                is_clock[digits] = times.null_count() <= counts.null_count()
                minutes |= {
                    (digits, minute) for minute in (times.drop_nulls() // _PART_NS["minute"]).unique()
                }
        digits = next((digits for digits in is_clock if largest < 240_000 * 10**digits), 9)
        unit_ns = next((ns for ns in _UNIT_NAMES if largest * ns <= 1.01 * NS_PER_DAY), None)
        # A plain count would soon show 60 or more in the places of the seconds.
        is_proven = sum(each == digits for each, _ in minutes) >= 20 or sample.str.contains(r"^0\d{5}").any()
        is_proven = is_proven or (sample.n_unique() >= 50 and sum(each == digits for each, _ in minutes) >= 3)
        if unit is None and self._layout.kind == "bars" and largest <= 2400:
            self._fraction_digits, self._report.time_unit = -2, "HHMM"
        elif unit == "hhmmss" or (is_clock[digits] and is_proven):
            self._fraction_digits, self._report.time_unit = digits, "HHMMSS" + "f" * digits
        elif unit_ns is None or is_clock[digits]:
            raise InputError(f"cannot tell the unit of times such as {sample.first()!s}; give --time-unit")
        else:
            self._unit_ns, self._report.time_unit = unit_ns, f"{_UNIT_NAMES[unit_ns]} since midnight"
        if unit is None:
            self._report.assume(f"times were read as {self._report.time_unit}; --time-unit overrules")

    def _note_units(self, cells: pl.Series) -> None:
        if self._unit_ns is None:
            counts = cells if cells.dtype.is_integer() else to_floats(cells, self._layout.decimal)
            ends = [end for end in (counts.min(), counts.max()) if isinstance(end, int | float)]
            self._units_seen |= {epoch_unit_ns(int(end)) for end in ends if 1e8 <= end < 1e19}
            names = (name for unit_ns, name in _UNIT_NAMES.items() if unit_ns in self._units_seen)
            self._report.time_unit = f"epoch {' and '.join(names)}"
