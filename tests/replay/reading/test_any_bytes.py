"""Whatever a file holds, the reader gives sound ticks or an `InputError`."""

import gzip
import io
import zipfile
from contextlib import suppress

import databento_dbn as dbn
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamvol_connectors.compression import zstd
from streamvol_connectors.errors import InputError
from tests.support.tick_files import Files

CSV = b"symbol,time,price,id\nA,2023-11-05 01:30:00.5,10.5,1\nB,2023-11-05 01:10:01,10.75,2\n"
JSON = b'{"time":1704189600.5,"bid":1,"ask":{"price":2}}\n[{"time":"2024-01-02T10:00:00Z","bid":1}]\n'
CELLS = [
    *("", " ", '"', "0", "-1", "1.5", "1,5", "1e999", "nan", "9" * 19, "9" * 45, "٣", "true", "x", "*"),
    *("^.*$", "34200", "093000", "1704189600", "1704189600123", "20240102", "01/02/03", "31 Feb 2024"),
    *("25:61", "9:30", "9:30 ET", "PM", "45293.5", "638423082051234567", "2024-01-02", "2023-11-05 01:30:00"),
    *("2261-12-31T23:59:60-99:99", "1970-01-01 00:00+01", "0001-01-01 00:00"),
]
NAMES = [
    *("time", "price", "date", "ts_event", "bid", "ask", "symbol", "id", "corr", "type", "exchange", "x"),
    *("ms", "nanos", "timestamp", "hour", "minute", "year", "month", "day"),
]


def sound_files():
    pl.read_csv(CSV).write_parquet(parquet := io.BytesIO())
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as entries:
        entries.writestr(zipfile.ZipInfo("a.csv"), CSV)
    kinds = dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID
    trade = dbn.TradeMsg(1, 5, 17 * 10**17, 10**9, 1, dbn.Action.TRADE, dbn.Side.BID, 0, 17 * 10**17)
    return {
        "csv": CSV,
        "utf-16": CSV.decode().encode("utf-16"),
        "json": JSON,
        "gzip": gzip.compress(CSV, mtime=0),
        "zstd": zstd.compress(CSV),
        "zip": archive.getvalue(),
        "parquet": parquet.getvalue(),
        "dbn": dbn.Metadata("X", 0, *kinds, dbn.Schema.TRADES).encode() + bytes(trade) * 2,
    }


SOUND = sound_files()


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    files = Files(tmp_path_factory.mktemp("any"))

    def check(content, **options):
        with suppress(InputError):
            for symbol, _, price in files.read(content, "ABC_2024-01-02.csv", **options):
                assert symbol
                assert 0 < price < float("inf")

    return check


@given(
    start=st.sampled_from([b"", *(content[:8] for content in SOUND.values())]), rest=st.binary(max_size=300)
)
def test_arbitrary_bytes(check, start, rest):
    check(start + rest)


@pytest.mark.parametrize("name", SOUND)
@settings(max_examples=25)
@given(data=st.data())
def test_a_sound_file_with_bytes_changed(check, name, data):
    content = bytearray(SOUND[name])
    for _ in range(data.draw(st.integers(1, 3))):
        place = data.draw(st.integers(0, len(content)))
        content[place : place + data.draw(st.integers(0, 2))] = data.draw(st.binary(max_size=2))
    check(bytes(content), tz="America/New_York")


@given(data=st.data(), separator=st.sampled_from(",;\t "), tz=st.sampled_from([None, "America/New_York"]))
def test_tables_of_awkward_cells(check, data, separator, tz):
    header = data.draw(st.lists(st.sampled_from(NAMES), max_size=3)) + data.draw(
        st.sampled_from([[], NAMES[:2]])
    )
    width = len(header) or 3
    rows = data.draw(st.lists(st.lists(st.sampled_from(CELLS), min_size=width, max_size=width), max_size=4))
    check("\n".join(separator.join(row) for row in [header, *rows]), tz=tz)


@pytest.mark.parametrize("content", [b"[" * 100_000, b'{"a":' * 100_000, CSV + b"x" * 9_000_000], ids=len)
def test_what_is_too_deep_or_too_long_is_refused(files, content):
    assert files.refusal(content)
