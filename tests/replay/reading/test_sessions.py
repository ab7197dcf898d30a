"""Sessions that pass midnight. The truth is a list of calendar times, from which each file is written."""

import datetime as dt
import io
import zipfile
from zoneinfo import ZoneInfo

import pytest

from tests.support.tick_files import csv, walk

SHANGHAI = "Asia/Shanghai"


def span(start, hours, minutes=7):
    first = dt.datetime.fromisoformat(f"2024-03-{start}")
    return [first + dt.timedelta(minutes=step) for step in range(0, int(hours * 60), minutes)]


def in_ns(times, zone):
    return [int(time.replace(tzinfo=ZoneInfo(zone)).timestamp()) * 10**9 for time in times]


def clocks(times):
    return csv("time,price", zip((f"{time:%T}" for time in times), walk(len(times)), strict=True))


# By the trading day. The 15th is a Friday.
DAYS = {
    "20240314": span("14 09:00", 6),
    "20240315": span("14 21:00", 5.5) + span("15 09:00", 6),
    "20240318": span("15 21:00", 5.5) + span("18 09:00", 6),
    "20240319": span("18 21:00", 2),
}
TIMES = [time for times in DAYS.values() for time in times]


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(
    ("header", "between"), [("TradingDay,UpdateTime", ","), ("日期,时间", ","), ("datetime", " ")]
)
def test_a_trading_days_evening_belongs_to_the_weekday_before(files, small_blocks, header, between, order):
    rows = [(f"{day}{between}{time:%T}", 10) for day, times in DAYS.items() for time in times]
    text = csv(f"{header},price", rows[::order])
    assert files.times(text, tz=SHANGHAI) == in_ns(TIMES, SHANGHAI)
    assert "--session-date" in files.report.guesses[0]
    assert (
        files.times(text, tz=SHANGHAI, session_date="calendar")[-1] == in_ns(span("19 22:59", 1), SHANGHAI)[0]
    )


@pytest.mark.parametrize("arrange", [list, sorted], ids=["by time", "in blocks"])
def test_a_symbol_without_a_night_session_stays_on_its_day(files, arrange):
    rows = [(s, 20240318, n, time) for n, time in enumerate(DAYS["20240318"]) for s in ("ap", "cu")]
    rows = [row for row in rows if row[0] == "cu" or row[3].day == 18]
    text = csv("symbol,date,time,price", [(s, day, f"{time:%T}", 10) for s, day, _, time in arrange(rows)])
    assert files.times(text, tz=SHANGHAI) == in_ns([row[3] for row in rows], SHANGHAI)


def test_the_calendars_date_is_preferred_and_left_alone(files):
    rows = [(day, f"{time:%T}", 10, f"{time:%Y%m%d}") for day, times in DAYS.items() for time in times]
    assert files.times(csv("TradingDay,time,price,ActionDay", rows), tz=SHANGHAI) == in_ns(TIMES, SHANGHAI)
    assert files.report.notes() == []


def test_an_evening_alone_moves_only_if_its_date_is_called_a_trading_day(files):
    rows = [(20240318, f"{time:%T}", 10) for time in span("15 21:00", 2)]
    assert files.times(csv("TradingDay,time,price", rows)) == in_ns(span("15 21:00", 2), "UTC")
    assert files.times(csv("date,time,price", rows)) == in_ns(span("18 21:00", 2), "UTC")
    assert files.times(csv("date,time,price", rows), session_date="last") == in_ns(span("15 21:00", 2), "UTC")


def test_a_trading_day_that_holds_the_calendars_date_is_left_alone(files):
    times = span("14 21:00", 2) + span("15 09:00", 6)
    text = csv("TradingDay,time,price", [(f"{time:%Y%m%d}", f"{time:%T}", 10) for time in times])
    assert files.times(text) == in_ns(times, "UTC")


def test_a_stale_first_row_does_not_hide_the_night(files):
    times = span("15 14:00", 0.1) + DAYS["20240315"]
    rows, expected = [(20240315, f"{time:%T}", 10) for time in times], sorted(in_ns(times, "UTC"))
    assert files.times(csv("TradingDay,time,price", rows)) == expected
    assert files.times(csv("date,time,price", rows), session_date="last") == expected
    assert "--session-date last" in files.refusal(csv("date,time,price", rows), tz="UTC")


def test_each_file_of_an_archive_has_its_own_night(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for day in ("20240315", "20240318"):
            archive.writestr(f"ABC_{day}.csv", clocks(DAYS[day]))
    assert files.times(content.getvalue()) == in_ns(DAYS["20240315"] + DAYS["20240318"], "UTC")


@pytest.mark.parametrize("zone", ["America/Chicago", "UTC"])
def test_a_market_that_runs_through_the_night_opens_on_sunday(files, zone):
    times = span("17 17:00", 23)
    text = csv("trade_date,time,price", [(20240318, f"{time:%T}", 10) for time in times])
    assert files.times(text, tz=zone) == in_ns(times, zone)


def test_a_date_that_does_not_turn_at_midnight_is_the_first_day(files):
    times = span("14 09:00", 17)
    text = csv("date,time,price", [(20240314, f"{time:%T}", 10) for time in times])
    assert files.times(text) == in_ns(times, "UTC")


@pytest.mark.parametrize(
    "times",
    [span("17 22:00", 4), span("14 09:00", 17), span("12 22:00", 60), DAYS["20240315"], DAYS["20240318"]],
    ids=["night", "long day", "three nights", "night and day", "weekend"],
)
def test_the_flag_is_the_first_day_and_the_name_the_last(files, small_blocks, times):
    assert files.times(clocks(times), date=times[0].date()) == in_ns(times, "UTC")
    assert files.times(clocks(times), f"ABC_{times[-1]:%F}.csv") == in_ns(times, "UTC")
    assert files.times(clocks(times), f"ABC_{times[0]:%F}.csv", session_date="first") == in_ns(times, "UTC")


@pytest.mark.parametrize("start", ["14 00:00", "14 00:06"])
def test_a_row_that_spills_over_midnight_does_not_move_the_day(files, start):
    times = [*span(start, 23.9), dt.datetime(2024, 3, 15, 0, 0, 1)]
    assert files.times(clocks(times), "ABC_20240314.csv") == in_ns(times, "UTC")


def test_hours_may_be_counted_on_past_midnight(files):
    assert files.times("time,price\n25:30:00,1\n", date="2024-03-14") == in_ns(span("15 01:30", 0.1), "UTC")


def test_a_clock_that_starts_again_with_each_symbol_passes_no_midnight(files):
    times = span("14 00:00", 24)
    text = csv("symbol,time,price", [(symbol, f"{time:%T}", 10) for symbol in ("X", "Y") for time in times])
    assert files.times(text, date="2024-03-14") == sorted(in_ns(times * 2, "UTC"))
    assert files.report.warnings == []


def test_halves_of_a_day_in_the_wrong_order_are_only_sorted(files):
    times = span("14 18:00", 6) + span("14 00:00", 18)
    assert files.times(csv("time,price", [(time, 10) for time in times])) == sorted(in_ns(times, "UTC"))


@pytest.mark.parametrize(
    "times",
    [span("14 09:30", 6.5) * 2, span("14 09:30", 1.5) * 2, span("14 14:00", 2) + span("14 09:30", 6.5)],
    ids=["two days", "two mornings", "an afternoon and a day"],
)
def test_days_without_dates_are_refused(files, times):
    assert "several days" in files.refusal(clocks(times), date="2024-03-14")
    assert "several days" in files.refusal(clocks(times), "ABC_20240314.csv")
    as_one_day = files.times(clocks(times), date="2024-03-14", session_date="calendar")
    assert as_one_day == sorted(in_ns(times, "UTC"))


@pytest.mark.parametrize(
    "times",
    [
        span("14 13:00", 3) + span("14 09:30", 3.5),
        span("14 09:30", 5) + span("14 09:40", 0.1) + span("14 14:30", 1),
        span("14 09:30", 1) + span("14 15:50", 0.1) + span("14 10:30", 5),
    ],
    ids=["afternoon first", "a late report", "a stamp ahead"],
)
def test_one_day_of_clocks_out_of_order_is_sorted(files, times):
    assert files.times(clocks(times), date="2024-03-14") == sorted(in_ns(times, "UTC"))
