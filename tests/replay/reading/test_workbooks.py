"""Excel workbooks."""

import datetime as dt
import io
from pathlib import Path

import pytest
import xlsxwriter

from tests.support.tick_files import ns
from tests.support.workbooks import ods

START = dt.datetime(2024, 3, 14, 10)
TIMES = [START + dt.timedelta(milliseconds=1001 * n) for n in range(30)]
TIMES_NS = [ns(time.isoformat()) for time in TIMES]


def workbook(**sheets):
    with xlsxwriter.Workbook(content := io.BytesIO(), {"default_date_format": "yyyy-mm-dd hh:mm:ss"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in enumerate(rows):
                sheet.write_row(place + 1, 1, row)
    return content.getvalue()


def trades(price, times=TIMES):
    return [["Time", "Price", "Size"], *([time, price, 5] for time in times)]


def ticks(symbol, price):
    return [(symbol, time_ns, price) for time_ns in TIMES_NS]


def test_titles_notes_and_empty_sheets_are_passed_over(files):
    titles = [["Time and sales"], ["Exported", START], []]
    content = workbook(Cover=[["Prepared for the desk"]], Blotter=titles + trades(1.23456789e-6), Empty=[])
    assert files.read(content, "ABC.xlsx") == ticks("ABC", 1.23456789e-6)
    assert files.report.format == "workbook"
    assert files.report.warnings == []


def test_a_date_and_a_time_may_have_a_column_each(files):
    rows = [["Date", "Time", "Last"], *([time.date(), time.time(), 12] for time in TIMES)]
    assert files.read(workbook(Sheet1=rows), "ABC.xlsx") == ticks("ABC", 12)


def test_sheets_are_instruments_or_parts_of_one(files):
    content = workbook(KO=trades(60), PEP=trades(170))
    assert sorted(files.read(content)) == ticks("KO", 60) + ticks("PEP", 170)
    assert files.read(content, sheet="2") == files.read(content, symbol="PEP") == ticks("PEP", 170)
    assert "KO, PEP" in files.refusal(content, sheet="MSFT")
    assert files.read(workbook(Sheet1=trades(60, TIMES[:9]), Sheet2=trades(60, TIMES[9:]))) == ticks(
        "ABC", 60
    )


def test_a_sheets_name_may_be_its_date(files):
    content = workbook(**{"2024-03-14": trades(60, [time.time() for time in TIMES])})
    assert files.read(content, "ABC.xlsx") == ticks("ABC", 60)


@pytest.mark.parametrize("header", [["Time", "Bid", "Ask"], ["Time", "Open", "High", "Low", "Close"]])
def test_sheets_of_different_kinds_need_the_flag(files, header):
    other = [header, *([time, *range(60, 59 + len(header))] for time in TIMES)]
    content = workbook(Trades=trades(60), Other=other)
    assert "--sheet" in files.refusal(content)
    assert files.read(content, sheet="trades") == ticks("ABC", 60)


def test_an_xls_workbook_is_read(files):
    content = Path(__file__).with_name("trades.xls").read_bytes()
    assert files.read(content, "ABC.xls") == ticks("ABC", 60.5)


def test_a_missing_sheet_is_named_in_any_format(files):
    assert "no such sheet; it has 'Sheet1'" in files.refusal(ods([("time", "price")]), sheet="MSFT")


@pytest.mark.parametrize("content", [b"\xd0\xcf\x11\xe0" + bytes(600), workbook(A=trades(1))[:-40]], ids=len)
def test_a_damaged_workbook_is_refused(files, content):
    assert "damaged" in files.refusal(content)
