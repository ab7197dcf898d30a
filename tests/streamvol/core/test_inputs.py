from datetime import UTC, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamvol import InputError
from streamvol.core.inputs import as_prices, as_ticks, as_time_ns, as_times
from streamvol.core.times import TimeReader, as_clean_ticks

NS = [1_700_000_000_123_456_789, 1_700_000_001_000_000_001]
MS = [ns // 10**6 for ns in NS]
ZONED = pd.to_datetime(NS, utc=True).tz_convert("Asia/Tokyo")


@pytest.mark.parametrize(
    "times",
    [
        NS,
        np.array(NS, np.uint64),
        np.array(NS, ">i8"),
        np.repeat(NS, 2)[::2],
        np.array(NS, "datetime64[ns]"),
        pd.Series(NS, dtype="Int64"),
        pd.to_datetime(NS),
        ZONED,
        pd.Series(ZONED),
        list(ZONED),
        pl.Series(NS),
        pl.Series(NS).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone("America/New_York"),
    ],
)
def test_every_kind_of_column_gives_the_same_nanoseconds(times):
    converted = as_times(times)
    assert converted.tolist() == NS
    assert converted.dtype == np.int64
    assert converted.flags.c_contiguous
    assert converted.flags.writeable


@pytest.mark.parametrize(
    "times",
    [
        np.array(MS, "datetime64[ms]"),
        pl.Series(MS).cast(pl.Datetime("ms")),
        pd.Series(ZONED.floor("ms").as_unit("ms")),
    ],
)
def test_coarser_datetimes_are_scaled(times):
    assert as_times(times).tolist() == [ms * 10**6 for ms in MS]


def test_a_datetime_without_a_zone_is_utc():
    in_new_york = datetime(2023, 11, 14, 17, 13, 20, 5, ZoneInfo("America/New_York"))
    naive = in_new_york.astimezone(UTC).replace(tzinfo=None)
    assert (
        as_time_ns(in_new_york)
        == as_time_ns(naive)
        == as_time_ns(np.datetime64(naive))
        == 17 * 10**17 + 5_000
    )


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ([0, 0.5], "tick 1 .* whole nanoseconds"),
        (pl.Series([1, None]), "tick 1 is nan"),
        (pd.Series(pd.to_datetime([NS[0], None])), "tick 1 is NaT"),
        ([datetime(2024, 1, 2), pd.NaT], "NaT"),
        ([datetime(2024, 1, 2), None], "not None"),
        (np.array(["3000-01-01"], "datetime64[s]"), "2261"),
        ([2**64], "2261"),
        ([1e19], "2261"),
        (["2024-01-02"], "not text"),
        ([True], "not bool"),
        ([[1, 2]], "one column"),
        ([[1, 2], [3]], "one column"),
        (5, "one column"),
    ],
)
def test_unusable_times_are_refused(times, words):
    with pytest.raises(InputError, match=words):
        as_times(times)


@pytest.mark.parametrize(
    "prices", [[2, None], [Decimal(2), None], pl.Series([2, None]), pd.Series([2, None], dtype="Float32")]
)
def test_a_missing_price_becomes_nan(prices):
    assert np.array_equal(as_prices(prices), [2.0, np.nan], equal_nan=True)


@pytest.mark.parametrize("prices", [["1.5"], pl.Series(["one"]), pd.to_datetime(NS), [1j]])
def test_prices_must_be_numbers(prices):
    with pytest.raises(InputError, match="prices must be numbers"):
        as_prices(prices)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_the_price_of_a_frame_of_quotes_is_the_mid(frame):
    quotes = {"time": [1, 2], "Bid": [99, 100], "Ask": [101, 103]}
    assert TimeReader(UTC).read_ticks(frame(quotes))[1].tolist() == [100, 101.5]
    assert TimeReader(UTC).read_ticks(frame(quotes | {"price": [7, 8]}))[1].tolist() == [7, 8]


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    ("more", "price"),
    [
        ({}, [7.0, 8.0]),
        ({"symbol": ["A", "A"], "size": [1, 2]}, [7.0, 8.0]),
        ({"price": [3, 4]}, [3.0, 4.0]),
        ({"adjusted_price": [1.0, 2.0]}, [1.0, 2.0]),
        ({"Adjusted_Price": [1.0, 2.0]}, [1.0, 2.0]),
        ({"symbol": ["A", "B"]}, None),
        ({"Symbol": ["A", "B"]}, None),
    ],
)
def test_a_frame_is_read_by_the_same_rules_whether_or_not_it_is_plain(library, more, price):
    times = np.array(["2024-03-08T09:30", "2024-03-08T09:31"], "M8[us]")
    frame, reader = library.DataFrame({"time": times, "price": [7.0, 8.0]} | more), TimeReader(UTC)
    if price is None:
        with pytest.raises(InputError, match="2 symbols"):
            reader.read_ticks(frame)
    else:
        time_ns, prices, zone = reader.read_ticks(frame)
        assert (time_ns.tolist(), prices.tolist(), zone) == (times.astype("M8[ns]").tolist(), price, None)


@pytest.mark.parametrize("unit", ["Y", "M", "W", "D", "h", "10s", "ms", "5ns"])
def test_datetimes_of_any_unit_are_read(unit):
    times = np.array(["1969-03-08", "2024-03-08"], "M8[D]").astype(f"M8[{unit}]")
    assert as_times(times).tolist() == times.astype("M8[ns]").tolist()


def test_no_ticks_are_two_empty_columns():
    time_ns, price = as_ticks([], [])
    assert (time_ns.dtype, price.dtype, len(time_ns), len(price)) == (np.int64, np.float64, 0, 0)


@pytest.mark.parametrize(
    ("times", "prices", "words"),
    [
        ([1, 2, 3], [1, 1], "3 times but 2 prices"),
        ([1, 2], [1, 1], "too few ticks: 2, where at least 3"),
        ([1, 3, 2], [1, 1, 1], "tick 2 is earlier"),
        ([1, 2, 2], [1, 0, 1], "price of tick 1 is 0"),
        ([1, 2, 2], [1, 1, np.nan], "price of tick 2 is nan"),
        ([1, 2, 2], [np.inf, 1, 1], "price of tick 0 is inf"),
    ],
)
def test_a_series_must_be_clean(times, prices, words):
    with pytest.raises(InputError, match=words):
        as_clean_ticks(times, prices, UTC, fewest=3)


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("column", ["symbol", "ticker", "Ticker"])
def test_a_frame_of_several_symbols_is_never_read_as_one(library, column):
    frame = library.DataFrame({column: ["A", "B"], "time": np.array(NS, "M8[ns]"), "price": [1.0, 2.0]})
    with pytest.raises(InputError, match="holds 2 symbols"):
        TimeReader(UTC).read_ticks(frame)
