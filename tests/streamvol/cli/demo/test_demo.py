import io
import json
import os
import re
import signal
import subprocess
import urllib.request
from contextlib import contextmanager

import numpy as np
import polars as pl
import pytest
from rich.console import Console

import streamvol as sv
from streamvol.cli import event_text
from streamvol.cli.demo.canvas import LABEL_WIDTH, draw
from streamvol.cli.demo.chart import DayChart
from streamvol.cli.demo.day import recorded_day, simulated_day
from tests.support.cli import PROGRAM, assert_refused, streamvol
from tests.support.daemon import until
from tests.support.events import estimate, forecast


def library_events(ticks, **settings):
    return [
        event
        for (symbol,), own in ticks.partition_by("symbol", as_dict=True).items()
        for event in sv.SpotVolatility(symbol, **settings).update_many(own["time"], own["price"]).events()
    ]


@pytest.mark.slow
def test_the_simulated_day_shows_what_the_library_finds_and_leaves_nothing(tmp_path):
    day = simulated_day()
    events = library_events(pl.concat([day.earlier, day.ticks]), **day.settings["estimator"])
    events = [event for event in events if event.time_ns >= day.ticks["time"].to_physical()[0]]
    jumps = [event for event in events if isinstance(event, sv.Jump)]
    last_estimates = {event.symbol: event for event in events if isinstance(event, sv.Estimate)}
    places = dict.fromkeys(
        ["TMPDIR", "XDG_STATE_HOME", "STREAMVOL_STATE_DIR", "STREAMVOL_RECORD"], str(tmp_path)
    )

    result = streamvol("demo", "--speed", "max", cwd=tmp_path, env=os.environ | places)

    assert result.returncode == 0, result.stderr
    assert len(jumps) >= 2
    for event in [*jumps, *last_estimates.values()]:
        assert event_text.line(event) in result.stdout.splitlines()
    assert f"{len(day.ticks):,} ticks of 6 symbols" in result.stdout
    assert f"{len(events) - len(jumps):,} estimates, {len(jumps)} jumps" in result.stdout
    assert not list(tmp_path.iterdir())


@contextmanager
def kept_up(*arguments):
    """Yield a reader of /api/symbols once the day has been played. Ctrl-C must then end the demo quietly."""
    command = [*PROGRAM, "demo", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0]
            assert any("until Ctrl-C" in line for line in process.stdout)
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

            def rows():
                with opener.open(f"{url}api/symbols") as answer:
                    return json.load(answer)

            yield rows
            process.send_signal(signal.SIGINT)
            assert process.wait() == 0
            assert "Traceback" not in process.stderr.read()
        finally:
            process.kill()


@pytest.mark.slow
def test_a_file_is_played_and_the_page_kept_up(tmp_path):
    ticks = sv.simulate(3_000, symbols=["BTC/USD"])
    ticks.write_parquet(tmp_path / "day.parquet")
    with kept_up(tmp_path / "day.parquet", "--speed", "max", "--keep") as rows:
        assert rows()[0]["estimate"]["volatility"] == library_events(ticks)[-1].volatility


@pytest.mark.slow
def test_by_default_the_page_stays_alive_and_knows_what_is_usual():
    next_open_ns = simulated_day().later["time"].to_physical()[0]
    with kept_up("--speed", "100000") as rows:
        until(lambda: any(row["estimate"]["time_ns"] >= next_open_ns for row in rows()))
        assert [(row["state"], row["drops"]) for row in rows()] == [("live", {})] * 6
        assert all(0.05 < row["estimate"]["usual_volatility"] < 1 for row in rows())


@pytest.mark.slow
def test_mistakes_get_one_line(tmp_path):
    assert_refused(streamvol("demo", tmp_path / "absent.csv"), "absent.csv")
    assert_refused(streamvol("demo", "--speed", "0"), "speed")


def test_a_line_in_braille():
    rising = np.array([0, 1, 2, 3, 4, 5, 6, 7, np.nan, np.nan], float)
    lines = [line.plain for line in draw([(rising, "")], 2, "{:.0f}".format, marks={4})]
    assert [line[LABEL_WIDTH - 3 :] for line in lines] == ["7 ┤  ⡠⠊╎", "0 ┤⡠⠊  ╎"]


def test_the_chart_takes_its_lines_and_shows_no_more_than_was_played():
    ticks = sv.simulate(3_000)
    chart = DayChart(recorded_day("day", ticks), lines=12)
    middle_ns = ticks["time"].to_physical()[1_500]
    for event in library_events(ticks):
        if event.time_ns <= middle_ns:
            chart.add(event)
    Console(file=(output := io.StringIO()), width=LABEL_WIDTH + 60).print(chart)
    lines = output.getvalue().splitlines()
    assert len(lines) == 12
    assert max(len(line.rstrip()) for line in lines if re.search("[│┤]", line)) == LABEL_WIDTH + 30


def test_the_chart_shows_the_usual_level_and_the_nearest_forecast_once_there_are_any():
    ticks = sv.simulate(100, symbols=["A"])
    chart = DayChart(recorded_day("day", ticks), lines=12)
    first_ns, last_ns = ticks["time"].to_physical()[[0, -1]]

    def shown(*events):
        for event in events:
            chart.add(event)
        Console(file=(output := io.StringIO()), width=100).print(chart)
        return output.getvalue()

    assert not re.search("usual|next", shown(estimate(time_ns=first_ns), forecast("B")))
    estimates = (estimate(time_ns=time_ns, usual_volatility=0.75) for time_ns in (first_ns, last_ns))
    later = shown(*estimates, forecast(), forecast(horizon_s=1_800.0))
    assert "usual at this time of day" in later
    assert "75.0% ┤" in later
    assert "next 5 min: 95% within ±17.0 bp" in later
