import gzip
import json
import warnings
from datetime import UTC, datetime

import polars as pl
import pytest

import streamvol as sv

PAYROLLS = datetime(2024, 1, 5, 13, 30, tzinfo=UTC)
PRICES = datetime(2024, 1, 4, 13, 0, tzinfo=UTC)
RELEASES = [
    (PRICES, "German CPI (YoY)", "EUR", 2),
    (PAYROLLS, "Payrolls", "USD", 3),
    (PAYROLLS, "Wages", "USD", 1),
]

EXPORTS = {
    "plain": (
        None,
        0,
        """time,name,currency,importance
2024-01-05T13:30:00Z,Payrolls,USD,3
2024-01-05T13:30:00Z,Wages,USD,1
2024-01-05T13:30:00Z,Wages,USD,1
2024-01-04T14:00:00+01:00,German CPI (YoY),EUR,2
""",
    ),
    "Forex Factory's export": (
        None,
        2,
        """Title,Country,Date,Time,Impact,Forecast,Previous
Bank Holiday,JPY,01-03-2024,12:00am,Holiday,,
German CPI (YoY),EUR,01-04-2024,1:00pm,Medium,3.7%,3.2%
Trade Balance,CNY,01-05-2024,Tentative,Low,,
Payrolls,USD,01-05-2024,1:30pm,High,168K,199K
Wages,USD,01-05-2024,1:30pm,Low,0.3%,0.4%
""",
    ),
    "Forex Factory's page": (
        "America/New_York",
        2,
        """Date,Time,Currency,Impact,Event,Actual
Thu Jan 4 2024,All Day,JPY,gray,Bank Holiday,
,,NZD,gray,Bank Holiday,
,8am,EUR,orange,German CPI (YoY),3.7%
Fri Jan 5 2024,8:30am,USD,red,Payrolls,216K
,,USD,yellow,Wages,0.4%
""",
    ),
    "Investing.com": (
        "Europe/Berlin",
        1,
        """id,date,time,zone,currency,importance,event,actual
1,03/01/2024,All Day,japan,,,Japan - Market Holiday,
2,04/01/2024,14:00,germany,EUR,medium,German CPI (YoY)  (Dec),3.7%
3,05/01/2024,14:30,united states,USD,high,Payrolls (Dec),216K
4,05/01/2024,14:30,united states,USD,low,Wages (Q4),0.4%
""",
    ),
    "stars": (
        "UTC",
        0,
        """Date;Time;Cur.;Imp.;Event
2024-01-04;13:00;EUR;★★☆;German CPI (YoY)
2024-01-05;13:30;USD;***;Payrolls
2024-01-05;13:30;usd;bull1;Wages
""",
    ),
    "MetaTrader": (
        "Europe/Athens",
        1,
        """time\tcountry_code\tevent_name\timportance\ttime_mode\tactual_value
2024.01.03 00:00:00\tJP\tHoliday\tCALENDAR_IMPORTANCE_NONE\tCALENDAR_TIMEMODE_DATE\t0
2024.01.04 15:00:00\tDE\tCPI (YoY)\tCALENDAR_IMPORTANCE_MODERATE\tCALENDAR_TIMEMODE_DATETIME\t3.7
2024.01.05 15:30:00\tUS\tPayrolls\tCALENDAR_IMPORTANCE_HIGH\tCALENDAR_TIMEMODE_DATETIME\t216
2024.01.05 15:30:00\tUS\tWages\tCALENDAR_IMPORTANCE_LOW\tCALENDAR_TIMEMODE_DATETIME\t0.4
""",
    ),
    "Trading Economics": (
        None,
        1,
        """CalendarId,Date,Country,Category,Event,ReferenceDate,DateSpan,Importance,LastUpdate,Currency
1,1/4/2024 1:00:00 PM,Germany,Inflation,CPI (YoY),12/31/2023 12:00:00 AM,0,2,1/4/2024 1:01:00 PM,
2,1/5/2024 3:00:00 AM,China,Trade,Exports,12/31/2023 12:00:00 AM,1,2,1/5/2024 3:09:00 AM,$
3,1/5/2024 1:30:00 PM,United States,Labour,Payrolls,12/31/2023 12:00:00 AM,0,3,1/5/2024 1:31:00 PM,
4,1/5/2024 1:30:00 PM,United States,Labour,Wages,12/31/2023 12:00:00 AM,0,1,1/5/2024 1:31:00 PM,$
""",
    ),
    "FXStreet": (
        None,
        0,
        """Id,Start,Name,Impact,Currency
a1,01/04/2024 13:00:00,German CPI (YoY),MEDIUM,EUR
b2,01/05/2024 13:30:00,Payrolls,HIGH,USD
c3,01/05/2024 13:30:00,Wages,LOW,USD
""",
    ),
}


def read(tmp_path, text, **options):
    (path := tmp_path / "news.csv").write_text(text, encoding="utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return sv.read_news(path, **options), [str(each.message).split(": ", 1)[1] for each in caught]


@pytest.mark.parametrize("export", EXPORTS)
def test_each_export_gives_the_same_releases_and_no_outcomes(tmp_path, export):
    tz, untimed, text = EXPORTS[export]
    news, notes = read(tmp_path, text, tz=tz)
    assert news.rows() == RELEASES
    assert news.columns == ["time", "name", "currency", "importance"]
    assert news.schema["time"] == pl.Datetime("ns", "UTC")
    assert notes == [f"rows left out: {untimed} without a time"] * bool(untimed)


def test_its_own_frame_reads_back_from_any_format(tmp_path):
    news, _ = read(tmp_path, EXPORTS["plain"][2])
    news.write_parquet(tmp_path / "a.parquet")
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(news.write_csv().encode()))
    feed = [{"title": n, "country": c, "date": t.isoformat(), "impact": i} for t, n, c, i in RELEASES]
    (tmp_path / "c.json").write_text(json.dumps(feed))
    for name in ("a.parquet", "b.csv.gz", "c.json"):
        assert sv.read_news(tmp_path / name).rows() == RELEASES


def test_times_and_names_are_enough_and_a_guessed_zone_is_told(tmp_path):
    news, notes = read(tmp_path, "time,name\n2024-01-05 13:30,Payrolls\n")
    assert news.rows() == [(PAYROLLS, "Payrolls")]
    assert notes == ["the times name no zone, and were read as UTC; tz (--news-tz) overrules"]


def test_a_blank_time_is_unknown_where_the_file_repeats_its_times(tmp_path):
    text = "date,time,name\n2024-01-05,13:30,Payrolls\n2024-01-05,13:30,Wages\n2024-01-05,,Budget\n"
    news, notes = read(tmp_path, text, tz="UTC")
    assert news["name"].to_list() == ["Payrolls", "Wages"]
    assert notes == ["rows left out: 1 without a time"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,name\n01/05/2024 13:30,Payrolls\n", "is the day or the month first"),
        ("time,name\n2024-01-05 13:30,A\n2024-02-30 13:30,B\n", "cannot read '2024-02-30 13:30'"),
        ("time,name\n13:30,Payrolls\n", "no dates"),
        ("date,name\n2024-01-05,Payrolls\n", "no release has a time of day"),
        ("time,price\n2024-01-05 13:30,1.5\n", "no column called name"),
        ("time,name,importance\n2024-01-05 13:30,Payrolls,5\n", "how important '5' is"),
        ("", "it is empty"),
    ],
)
def test_what_cannot_be_told_is_refused(tmp_path, text, cause):
    with pytest.raises(sv.InputError, match=f"news.csv: .*{cause}"):
        read(tmp_path, text)
