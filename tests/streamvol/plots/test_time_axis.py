import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from streamvol.core.calendars import zone_named
from streamvol.plots.clock_labels import label_time
from streamvol.plots.trading_time import TradingTime

NEW_YORK = "America/New_York"


def minutes(*spans):
    ranges = (pd.date_range(start, end, freq="min", tz=NEW_YORK).as_unit("ns") for start, end in spans)
    return np.concatenate([times.asi8 for times in ranges])


def labels_of(time_ns, most_labels=14):
    axes, clock = Figure().subplots(), TradingTime([time_ns])
    label_time([axes], clock, zone_named(NEW_YORK), most_labels)
    return {text.get_position()[0]: text.get_text().split("\n") for text in axes.get_xticklabels()}, clock


def test_a_weekend_shrinks_to_a_sliver_and_lifts_the_pen():
    time_ns = minutes(("2024-03-08 09:30", "2024-03-08 16:00"), ("2024-03-11 09:30", "2024-03-11 16:00"))
    clock = TradingTime([time_ns])
    assert clock.position(time_ns)[-1] == pytest.approx(2 * 23_400, rel=0.01)
    position, values = clock.trace(time_ns, np.ones(len(time_ns)))
    assert np.flatnonzero(np.isnan(values)).tolist() == [391]
    assert np.all(np.diff(position[~np.isnan(values)]) > 0)


@pytest.mark.parametrize(
    "spans",
    [
        [("2024-03-08 09:30", "2024-03-08 16:00"), ("2024-03-11 09:30", "2024-03-11 16:00")],
        [("2024-03-09 20:00", "2024-03-10 12:00")],
        [("2024-11-02 20:00", "2024-11-03 12:00")],
    ],
)
def test_each_label_is_the_local_time_at_its_place_when_the_clocks_change(spans):
    time_ns = minutes(*spans)
    labels, clock = labels_of(time_ns)
    assert 6 <= len(labels) <= 15
    for position, (time, date) in labels.items():
        local = pd.Timestamp(time_ns[np.abs(clock.position(time_ns) - position).argmin()], tz=NEW_YORK)
        assert time == f"{local:%H:%M}"
        assert f"{local:%a %d %b %Y}".startswith(date)
    assert sum(bool(date) for _, date in labels.values()) == 2


def test_weeks_are_labelled_by_date():
    days = pd.bdate_range("2023-12-18", "2024-01-26").strftime("%Y-%m-%d")
    labels = list(labels_of(minutes(*((f"{day} 09:30", f"{day} 16:00") for day in days)))[0].values())
    assert labels[0] == ["18 Dec", "2023"]
    assert [year for _, year in labels if year] == ["2023", "2024"]


def test_each_day_of_a_week_has_its_date_at_its_open():
    days = pd.bdate_range("2024-01-08", "2024-01-12").strftime("%Y-%m-%d")
    labels, clock = labels_of(minutes(*((f"{day} 09:30", f"{day} 16:00") for day in days)), 9)
    assert [day for day, _ in labels.values()] == ["08 Jan", "09 Jan", "10 Jan", "11 Jan", "12 Jan"]
    assert list(labels) == pytest.approx(clock.opens)


def test_thinning_keeps_every_spike():
    time_ns, values = np.arange(200_000) * 10**8, np.zeros(200_000)
    values[1_234::20_000], values[7_777::20_000] = 5, -5
    _, drawn = TradingTime([time_ns]).trace(time_ns, values)
    assert len(drawn) < 6_000
    assert np.sum(drawn == 5) == np.sum(drawn == -5) == 10
