from datetime import UTC, datetime, timedelta, timezone
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamvol_connectors.errors import InputError
from streamvol_connectors.times import format_rfc3339, parse_time, parse_times

MOMENT_NS = 1_729_254_600_123_456_789
any_time_ns = st.integers(0, 2**63 - 1)
recent_ns = st.integers(2 * 10**17, 9 * 10**18)


@pytest.mark.parametrize(
    ("value", "expected_ns"),
    [
        ("2024-10-18T12:30:00.123456789Z", MOMENT_NS),
        ("2024-10-18t12:30:00.123456789999z", MOMENT_NS),
        ("2024-10-18 08:30:00.123456789-04:00", MOMENT_NS),
        ("2024-10-18T18:00:00.123456789+0530", MOMENT_NS),
        ("2016-12-31T23:59:60Z", 1_483_228_800 * 10**9),
        (1729254600, 1_729_254_600_000_000_000),
        (1729254600123, 1_729_254_600_123_000_000),
        (1729254600123456, 1_729_254_600_123_456_000),
        (MOMENT_NS, MOMENT_NS),
        (str(MOMENT_NS), MOMENT_NS),
        ("1729254600.123456789", MOMENT_NS),
        ("1729254600123.456789", MOMENT_NS),
        ("1729254600123456.789", MOMENT_NS),
        ("1.729254600123456789e18", MOMENT_NS),
        ("1.729254600123456789E+9", MOMENT_NS),
    ],
)
def test_each_way_of_writing_a_time(value, expected_ns):
    assert parse_time(value) == expected_ns
    assert parse_times([value, value]).tolist() == [expected_ns] * 2


@pytest.mark.parametrize(
    "value",
    [
        *("2024-10-18T12:30:00", "2024-10-18", "2024-02-30T00:00:00Z", "2024-10-18T24:00:00Z"),
        *("2024-10-18T12:30:00+25:00", "1969-12-31T23:59:59Z", "2263-01-01T00:00:00Z"),
        *("", "now", "NaN", "1e99", "1_000", "١٢٣", "1729254600\n1729254601", "9999999999.5"),
        *(-1, 10**10, 2**63, True, None, 1.5, [1]),
    ],
)
def test_what_is_not_a_time(value):
    with pytest.raises(InputError):
        parse_time(value)
    with pytest.raises(InputError):
        parse_times([value, value])


@given(any_time_ns)
def test_text_round_trips_and_agrees_with_numpy(time_ns):
    text = format_rfc3339(time_ns)
    assert text == f"{np.datetime64(time_ns, 'ns')}Z"
    assert parse_time(text) == time_ns


@given(recent_ns, st.integers(-23 * 60, 23 * 60))
def test_offsets_agree_with_datetime(time_ns, offset_minutes):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=time_ns // 1000)
    local = moment.astimezone(timezone(timedelta(minutes=offset_minutes)))
    assert parse_time(local.isoformat()) == time_ns // 1000 * 1000


@given(st.lists(recent_ns, min_size=1))
def test_seconds_from_a_float_keep_the_digits_that_were_written(times_ns):
    texts = [repr(time_ns / 1e9) for time_ns in times_ns]
    assert parse_times(texts).tolist() == [Fraction(text) * 10**9 for text in texts]


WRITERS = [
    int,
    str,
    format_rfc3339,
    lambda ns: ns // 10**6,
    lambda ns: ns // 10**9,
    lambda ns: format_rfc3339(ns)[:19] + "+00:00",
    lambda ns: f"{ns // 10**9}.{ns % 10**9:09d}",
    lambda ns: f"{ns // 10**6}.{ns % 10**4}",
    lambda ns: format_rfc3339(ns)[:23] + "-05:30",
]


@given(st.lists(recent_ns, min_size=1), st.lists(st.sampled_from(WRITERS), min_size=1, max_size=2))
def test_many_at_once_equal_one_by_one(times_ns, writers):
    values = [writers[i % len(writers)](time_ns) for i, time_ns in enumerate(times_ns)]
    assert parse_times(values).tolist() == [parse_time(value) for value in values]


@given(st.text() | st.text("0123456789-+:.TZe ") | st.integers())
def test_anything_is_a_time_or_an_input_error(value):
    try:
        time_ns = parse_time(value)
    except InputError:
        return
    assert 0 <= time_ns < 2**63
