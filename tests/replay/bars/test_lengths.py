"""Where each bar starts and ends."""

import itertools

import numpy as np
import pytest

from tests.support.bar_files import NEW_YORK, bars_at, lines, made_bars, plain, seconds

pytestmark = pytest.mark.usefixtures("any_blocks")

DAY = 86_400


def sessions(edges_h, days=4, start="2024-03-11"):
    """Bars between edges, in hours of each day in UTC."""
    edges = [seconds(start) + round(3600 * hours) for hours in edges_h]
    spans = [(a + DAY * day, b + DAY * day) for day in range(days) for a, b in itertools.pairwise(edges)]
    return [
        bar._replace(end=end) for bar, (_, end) in zip(bars_at([a for a, _ in spans]), spans, strict=True)
    ]


@pytest.mark.parametrize("length_s", [1, 5, 60, 420, 900, 3600])
@pytest.mark.parametrize("share", [1, 0.6, 0.1])
def test_the_length_shows_however_many_bars_are_missing_and_in_any_order(files, length_s, share):
    random = np.random.default_rng(length_s)
    bars = [bar for bar in made_bars(round(150 / share), length_s) if random.random() < share]
    if length_s == 1:  # With so few trades, most seconds have one price.
        bars = [
            bar if random.random() < share else bar._replace(open=bar.low, high=bar.low, close=bar.low)
            for bar in bars
        ]
    assert files.read(lines(bars)) == bars
    assert files.read(lines(bars[::-1])) == bars
    assert files.report.order == "newest first"
    assert files.read(lines([bars[place] for place in random.permutation(len(bars))])) == bars


def test_longer_bars_are_refused(files):
    assert "bars of 4 h" in files.refusal(lines(made_bars(40, 4 * 3600)))


def test_a_name_gives_the_length_that_the_rows_leave_open(files):
    bars = made_bars(40, 300)
    assert "one bar" in files.refusal(lines(bars[:1]))
    assert files.read(lines(bars[:1]), "ZZZ_5min.csv") == bars[:1]
    assert files.read(lines([bars[0], bars[2], bars[6]]), "ZZZ_M5.csv") == [bars[0], bars[2], bars[6]]
    assert files.read(lines(bars), "ZZZ_1min.csv") == bars
    assert files.symbols == ["ZZZ"]


@pytest.mark.parametrize(
    "edges_h",
    [
        pytest.param([13.5, 14.5, 15.5, 16.5, 17.5, 18.5, 19.5, 20], id="Yahoo in New York"),
        pytest.param([3.75, 4.75, 5.75, 6.75, 7.75, 8.75, 9.75, 10], id="Mumbai"),
        pytest.param([13.5, 14, 15, 16, 17, 18, 19, 20], id="Interactive Brokers"),
        pytest.param([12, 13, 13.5, 14.5, 15.5, 16.5, 17.5, 18.5, 19.5, 20, 21, 22], id="extended hours"),
        pytest.param([12.5, 13.5, 14.5, 15.5, 16.5, 17.5, 18.5, 19.5, 20.5], id="another market"),
    ],
)
def test_a_sessions_first_or_last_bar_may_be_short(files, edges_h):
    bars = sessions(edges_h)
    assert files.read(lines(bars, lambda b: f"{b.at(None, NEW_YORK)},{b.cells()}")) == bars


def test_a_short_bar_that_is_stamped_at_its_end(files):
    bars = sessions([13.5, 14.5, 15.5, 16.5, 17.5, 18.5, 19.5, 20])
    assert files.read(lines(bars, lambda b: f"{b.end},{b.cells()}"), stamped="end") == bars


def test_symbols_keep_their_own_lengths_and_a_thin_one_has_the_files(files):
    busy = made_bars(200)
    symbols = {"AAA": busy, "BBB": made_bars(40, 300), "CCC": [busy[0], busy[30], busy[60]]}
    rows = [f"{name},{b.start},{b.cells()}" for name, bars in symbols.items() for b in bars]
    files.read(lines(rows, str, "symbol,time,open,high,low,close,volume"))
    assert {name: plain(files.frame, name) for name in symbols} == symbols


def test_hourly_history_joined_to_recent_minutes_does_not_end_early(files):
    bars = sessions(range(14, 21), days=5, start="2024-03-04") + made_bars(390, start="2024-03-11T13:30")
    assert files.read(lines(bars)) == bars


def test_of_two_lengths_at_once_the_shorter_stays(files):
    minutes, longer = made_bars(60), made_bars(12, 300, seed=1)
    del minutes[10]
    rows = [f"{name},{b.start},{b.cells()}" for name, bars in (("1m", minutes), ("5m", longer)) for b in bars]
    assert files.read(lines(rows, str, "interval,time,open,high,low,close,volume")) == minutes
    assert files.report.skipped == {"overlap": 12}


@pytest.mark.parametrize("length_s", [900, 3600])
@pytest.mark.parametrize("start", ["2024-03-10T00:00", "2024-11-03T00:00"])
def test_wall_times_through_a_change_of_clocks(files, start, length_s):
    bars = made_bars(40, length_s, start)
    assert files.read(lines(bars, lambda b: f"{b.at(zone=NEW_YORK)},{b.cells()}"), tz=NEW_YORK) == bars
    text = lines(
        bars,
        lambda b: f"{b.at(zone=NEW_YORK)},{b.at(zone=NEW_YORK, edge='end')},{b.cells()}",
        "start,end,open,high,low,close,volume",
    )
    assert files.read(text, tz=NEW_YORK) == bars
