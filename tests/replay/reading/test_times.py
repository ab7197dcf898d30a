"""Every spelling of a time, to the nanosecond."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.support.tick_files import ns

T = ns("2024-01-31T14:30:05")


def table(times, header="time"):
    return f"{header},price\n" + "".join(f"{time},{n + 1}\n" for n, time in enumerate(times))


@pytest.mark.parametrize(
    ("header", "cells", "fraction_ns"),
    [
        ("time", "1706711405", 0),
        ("time", "1706711405.123456789", 123456789),
        ("time", "1.706711405123e12", 123000000),
        ("time", "1706711405123.456", 123456000),
        ("time", "1706711405123456", 123456000),
        ("time", "1706711405123456789", 123456789),
        ("time", "2024-01-31T14:30:05.123456789Z", 123456789),
        ("time", "2024-01-31t20:00:05.5+05:30", 500000000),
        ("time", "2024-01-31 09:30:05-0500", 0),
        ("time", "2024-01-31 09:30:05 EST", 0),
        ("time", "2024.01.31D14:30:05.000000001", 1),
        ("time", "31/01/2024 14:30:05:250", 250000000),
        ("time", '"2024-01-31 14:30:05,25"', 250000000),
        ("time", "1/31/2024 2:30:05 PM", 0),
        ("time", "31 Jan 2024 14:30:05", 0),
        ("time", "31JAN2024:14:30:05", 0),
        ("time", '"Wed, Jan 31, 2024 14:30:05"', 0),
        ("time", "20240131-14:30:05.007", 7000000),
        ("time", "20240131143005", 0),
        ("time", "20240131143005123", 123000000),
        ("date,time", "2024-01-31,14:30:05.25", 250000000),
        ("time,date", "14:30:05,31.01.2024", 0),
        ("date,time", "2024-01-31 00:00:00,14:30:05", 0),
        ("date,time,ms", "20240131,14:30:05,7", 7000000),
        ("date,seconds", "20240131,52205.5", 500000000),
        ("date,time_ms", "20240131,52205001", 1000000),
        ("date,hour,minute,second", "2024-01-31,14,30,5.5", 500000000),
        ("year,month,day,hour,minute,second,millisecond", "2024,1,31,14,30,5,20", 20000000),
        ("year,month,day,time", "2024,1,31,14:30:05", 0),
        ("timestamp,nanos", "1706711405,17", 17),
        ("seconds,nanos", "1706711405,987654321", 987654321),
        ("tv_sec,tv_usec", "1706711405,17", 17000),
        ("TradingDay,UpdateTime,UpdateMillisec", "20240131,14:30:05,500", 500000000),
        ("YYYY,MM,DD,HH,MM,SS", "2024,01,31,14,30,05", 0),
        ("Day,Month,Year,Time", "31,Jan,2024,14:30:05", 0),
        ("date,time,seconds", "2024-01-31,14:30,5.5", 500000000),
        ("date,time,fraction", "2024-01-31,14:30:05,0.25", 250000000),
        ("time,time_utc", "2024-01-31 09:30:05,2024-01-31 14:30:05", 0),
        ("datetime,timestamp", "2024-01-31 09:30:05,2024-01-31T14:30:05Z", 0),
        ("date,ms_of_day", "20240131,52205001", 1000000),
        ("date,time,half", "2024-01-31,02:30:05,PM", 0),
        ("date,time", "2024-01-31,0 days 14:30:05.5", 500000000),
        ("timestamp,microtimestamp", "1706711405,1706711405000017", 17000),
        ("time", "2024-01-31_14-30-05", 0),
        ("time", "2024年1月31日 14:30:05", 0),
        ("time", "2024-01-31 14:30:05.5 +0000 UTC", 500000000),
        ("time", "2024-01-31T15:30:05+01:00[Europe/Paris]", 0),
        ("time", "Wed Jan 31 2024 09:30:05 GMT-0500 (Eastern Standard Time)", 0),
        ("time", "20240131 09:30:05 US/Eastern", 0),
        ("time", "2024-01-31 08:30:05.5 CT", 500000000),
        ("Time (ET)", "2024-01-31 09:30:05", 0),
        ("Time (UTC+2)", "2024-01-31 16:30:05", 0),
        ("Time (Asia/Kolkata)", "2024-01-31 20:00:05", 0),
        ("time", "638423082051234567", 123456700),
        ("time", "Wed Jan 31 14:30:05 UTC 2024", 0),
        ("time", "Wed Jan 31 14:30:05.25 2024", 250000000),
        ("time", "Wed Jan 31 15:30:05 +0100 2024", 0),
        ("time", "Thu Feb  1 01:30:05 AEDT 2024", 0),
        ("time", "31/Jan/2024:14:30:05 +0000", 0),
        ("time", '"January 31st, 2024 at 2:30:05 p.m."', 0),
        ("time", "31-JAN-24 02.30.05.123456 PM", 123456000),
        ("date,time", "20240131.0,14:30:05", 0),
        ("date,time", '"20,240,131",14:30:05', 0),
        ("date,time", "2.0240131E+07,14:30:05", 0),
        ("date,time", "２０２４０１３１,14:30:05", 0),
        ("time", "113/01/31 14:30:05", 0),
        ("time", "2024_01_31 14:30:05", 0),
        ("time", "Jan-31-2024 14:30:05", 0),
        ("time", "14:30:05 31/01/2024", 0),
        ("time", "2024-1-31 14:30:5", 0),
        ("time", '"Mi., 31. Jänner 2024 14:30:05 Uhr"', 0),
        ("time", "31 de enero de 2024 14:30:05", 0),
        ("time", "31 janv. 2024 14h30m05s", 0),
        ("time", "31 января 2024 г. 14:30:05", 0),
        ("time", "31. 1. 2024 14:30:05", 0),
        ("time", "2024年1月31日(水) 14時30分05秒", 0),
        ("time", "2024/1/31 下午 02:30:05", 0),
        ("time", "2024. 1. 31. 오후 2:30:05", 0),
        ("date,time", "2024년 1월 31일,14시 30분 05초", 0),
        ("time,utc_offset", "2024-01-31 09:30:05,-5", 0),
        ("time,GMT Offset", "2024-01-31 20:00:05,5.5", 0),
        ("time,tz_offset_minutes", "2024-01-31 09:30:05,-300", 0),
        ("time,gmtoffset", "2024-01-31 09:30:05,-18000", 0),
        ("time,offset", "2024-01-31 15:30:05,+0100", 0),
        ("date,time,décalage", "2024-01-31,20:00:05,+05:30", 0),
        ("time,timezone", "2024-01-31 23:30:05,Asia/Tokyo", 0),
        ("Date-Time,GMT Offset", "2024-01-31T14:30:05Z,-5", 0),
        ("Date[G],Time[G],GMT Offset", "31-JAN-2024,14:30:05,-5", 0),
        ("date,time_m,time_m_nano", "2024-01-31,14:30:05.000001,17", 1017),
    ],
)
def test_spelling(files, header, cells, fraction_ns):
    assert files.times(table([cells] * 101, header)) == [T + fraction_ns] * 101


def test_random_nanoseconds_survive_text_with_odd_rows_among_them(files):
    times = np.sort(np.random.default_rng(1).integers(T, T + 10**13, 3000))
    stamps = [f"{stamp}".rstrip("0") + "Z" for stamp in times.astype("datetime64[ns]")]
    stamps[7] = f"{(times[7] + 3600 * 10**9).astype('datetime64[ns]')}+01:00"
    stamps[8] = str(times[8])
    assert files.times(table(stamps)) == times.tolist()
    assert files.times(table(f"{time // 10**9}.{time % 10**9:09}" for time in times)) == times.tolist()


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%dT%H:%M:%S.%fZ", "%d %b %Y %I:%M:%S.%f %p", "%Y%m%d %H:%M:%S.%f"]
)
def test_stamps_of_one_width_are_each_checked(files, spelling):
    times = np.sort(np.random.default_rng(2).integers(T, T + 12 * 3600 * 10**9, 2000)) // 1000 * 1000
    stamps = [
        f"{time:{spelling}}" for time in times.astype("datetime64[ns]").astype("datetime64[us]").tolist()
    ]
    colon = stamps[0].index(":")
    spoilt = [
        stamps[0][:at] + mark + stamps[0][at + 1 :]
        for at in (colon - 2, colon + 1, colon + 4)
        for mark in "7 "
    ]
    del spoilt[1]  # An hour may be padded with a space.
    assert files.times(table(stamps[:300] + spoilt + stamps[300:])) == times.tolist()
    assert files.report.skipped == {"bad_time": 5}


def test_json_keeps_every_digit_of_a_time(files):
    assert files.times('{"time": 1706711405.123456789, "price": 1}\n') == [T + 123456789]


def test_the_unit_of_an_epoch_may_change(files):
    assert files.times(table([T // 10**9, T // 10**6 + 1, T // 10**3 + 2000, T + 3 * 10**6, 12])) == [
        T + n * 10**6 for n in range(4)
    ]
    assert files.report.skipped == {"bad_time": 1}


def test_a_zone_moves_only_times_that_name_none(files):
    text = table(["2024-01-31 09:30:05", "2024-01-31 14:30:05Z"])
    assert files.times(text, tz="America/New_York") == [T, T]
    assert files.report.assumptions == []
    assert files.times(table([T]), tz="Asia/Tokyo") == [T]
    assert files.times(table(["2024-01-31 14:30:05"], "Time (UTC)"), tz="Asia/Tokyo") == [T]
    files.times(text)
    assert "read as UTC" in files.report.assumptions[0]


@pytest.mark.parametrize(
    ("header", "label"), [("time", " IST"), ("time", " SLST"), ("time_ist", ""), ("Time (GMT+5:30)", "")]
)
def test_a_label_that_names_no_one_zone_needs_the_flag(files, header, label):
    text = table([f"2024-01-31 20:00:05{label}"], header)
    assert "--tz" in files.refusal(text)
    assert files.times(text, tz="Asia/Kolkata") == [T]


def test_a_spreadsheets_days_are_not_taken_for_seconds(files):
    text = table(["45322.6042277778"])
    assert files.times(text, "ABC_2024-01-31.csv") == [T + 280_000_000]
    assert "--time-unit" in files.refusal(text)
    assert files.times(text, time_unit="excel", tz="Europe/Paris") == [T + 280_000_000 - 3600 * 10**9]


def test_day_or_month_first_is_never_guessed(files, small_blocks):
    stamps = ["01/02/2024 10:00:00", *["01/02/2024 10:00:01"] * 1200]
    february, january = ns("2024-02-01T10:00"), ns("2024-01-02T10:00")
    assert "--date-order dmy or mdy" in files.refusal(table(stamps))
    assert files.times(table(stamps[:1]), date_order="mdy") == [january]
    assert files.times(table(stamps[:1]), "ABC_2024-02-01.csv") == [february]
    assert files.times(table([*stamps, "13/02/2024 10:00:00"]))[0] == february
    assert "--date-order" in files.refusal(table(["13/02/2024 10:00", "02/14/2024 10:00"]))


def test_a_markets_zone_is_the_last_resort(files):
    assert files.times(table(["2024-01-31 09:30:05"]), market_tz="America/New_York") == [T]
    assert "read as America/New_York" in files.report.guesses[0]
    assert files.times(table(["2024-01-31 09:30:05"], "Time (ET)"), market_tz="Asia/Tokyo") == [T]


def test_a_range_in_the_name_settles_the_order_of_dates(files):
    text = table(["03/01/2013 10:00", "03/08/2013 10:00"])
    assert files.times(text, "ABC_20130301_20130310.csv")[1] == ns("2013-03-08T10:00")
    assert "--date-order" in files.refusal(text, "ABC_20130101_20131231.csv")


def test_offsets_in_a_column_place_the_hour_that_comes_twice(files):
    text = table(["2023-11-05 01:50:00,-4", "2023-11-05 01:10:00,-5"], "time,utc_offset")
    assert files.times(text, tz="UTC") == [ns("2023-11-05T05:50"), ns("2023-11-05T06:10")]
    assert files.times(text, tz="UTC", time_column="time")[0] == ns("2023-11-05T01:10")


def test_a_zone_of_several_meanings_inside_a_unix_date_needs_the_flag(files):
    text = table(["Wed Jan 31 22:30:05 CST 2024"])
    assert "--tz" in files.refusal(text)
    assert files.times(text, tz="Asia/Shanghai") == [T]


def test_epochs_may_count_a_brokers_clock(files):
    local_ms = T // 10**6 + 7_200_005
    assert files.times(table([local_ms], "time_msc"), tz="Europe/Athens") == [T + 5 * 10**6]
    assert files.times(table([local_ms], "time_msc"), tz="Europe/Athens", epochs="utc") == [local_ms * 10**6]
    text = table([f"2024-01-31 16:30:05,{local_ms}"], "time,timestamp")
    assert files.times(text, tz="Europe/Athens", epochs="local") == [T + 5 * 10**6]
    assert files.times(text, tz="Europe/Athens") == [local_ms * 10**6]
    assert "--epochs local" in files.report.guesses[0]


@pytest.mark.parametrize("step_ms", [83, 2083])
@pytest.mark.parametrize("unit_ns", [10**6, 10**3])
@pytest.mark.parametrize("spell", [lambda second: np.datetime64(second, "s"), int], ids=["text", "epoch"])
def test_fractions_without_leading_zeros_are_told_from_those_without_trailing_ones(
    files, spell, unit_ns, step_ms
):
    times = [T + (5 + n * step_ms) * 10**6 for n in range(120)]
    counts = [f"{spell(time // 10**9)}.{time % 10**9 // unit_ns}" for time in times]
    assert files.times(table(counts), tz="UTC") == times
    assert "leading zeros" in files.report.guesses[0]
    assert files.times(table(counts), time_unit="s")[0] != times[0]
    decimals = [f"{spell(time // 10**9)}.{time % 10**9:09}".rstrip("0").rstrip(".") for time in times]
    assert files.times(table(decimals), tz="UTC") == times
    assert files.report.guesses == []


def test_times_of_day_need_a_date(files):
    text = table(["14:30:05"])
    assert "--date" in files.refusal(text)
    assert files.times(text, "ABC_20240131.csv") == [T]
    assert files.times(text, "ABC_20200101.csv", date="2024-01-31") == [T]


def test_small_counts_need_a_unit_or_a_date(files):
    assert "--time-unit" in files.refusal(table([0, 5]))
    assert files.times(table([0, 5]), time_unit="ms") == [0, 5_000_000]
    assert files.times(table([0, 5], "time_ns")) == [0, 5]
    assert "--date" in files.report.assumptions[0]


def test_numbers_from_midnight_are_told_from_clock_digits(files):
    seconds = range(52205, 52805, 7)
    expected = [T + (second - 52205) * 10**9 for second in seconds]
    clock = [f"{dt.timedelta(seconds=second)}".replace(":", "") for second in seconds]
    for cells in (
        seconds,
        [second * 1000 for second in seconds],
        clock,
        [digits + "000" for digits in clock],
    ):
        assert files.times(table(cells), date="2024-01-31") == expected
        assert "--time-unit" in files.report.assumptions[0]
    assert "--time-unit" in files.refusal(table([52205]), date="2024-01-31")
    assert files.times(table([52205]), date="2024-01-31", time_unit="s") == [T]
    assert files.times(table([143005]), date="2024-01-31", time_unit="hhmmss") == [T]


@pytest.mark.parametrize("arrangement", ["by time", "newest first", "by symbol"])
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/New_York", "2023-11-05T03:00"),
        ("America/New_York", "2024-03-10T05:00"),
        ("Europe/Berlin", "2023-10-28T22:30"),
        ("Australia/Lord_Howe", "2024-04-06T13:00"),
    ],
)
def test_a_day_on_which_the_clocks_change(files, small_blocks, zone, start, arrangement):
    ticks = [("AB"[n % 2], ns(start) + n * 97 * 10**9, n + 1.0) for n in range(200)]
    rows = {"by time": ticks, "newest first": ticks[::-1], "by symbol": sorted(ticks)}[arrangement]
    lines = (f"{s},{dt.datetime.fromtimestamp(t // 10**9, ZoneInfo(zone)):%F %T},{p}\n" for s, t, p in rows)
    assert files.read("symbol,time,price\n" + "".join(lines), tz=zone) == ticks
    assert files.report.notes() == []


def test_wall_times_that_cannot_be_placed_are_reported(files):
    def report(*stamps):
        files.read(table(["2023-01-01 00:00", *stamps]), tz="America/New_York")
        assert files.report.warnings
        return files.report.skipped

    assert report("2023-03-12 02:30") == {"nonexistent_time": 1}
    assert report("2023-11-05 01:30") == {}
    assert report(*(f"2023-11-05 01:{minute}" for minute in (50, 10, 40, 20))) == {"ambiguous_time": 4}


def test_times_that_the_daemon_struck_out_are_no_damage(files):
    rows = [f"X,{-(2**63) if n < 1100 else T},10.5,{n}\n" for n in range(1101)]
    text = "# streamvol recording 1\nsymbol,time_ns,price,tick\n" + "".join(rows)
    assert files.times(text) == [T]
    assert files.report.notes() == ["skipped rows: 1,100 future_time"]


def test_a_column_of_dates_may_hold_a_spreadsheets_serial_days(files):
    assert files.times("date,time,price\n45322,14:30:05,1\n45323,14:30:05,1\n") == [T, T + 86_400 * 10**9]
