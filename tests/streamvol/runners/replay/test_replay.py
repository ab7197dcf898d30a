import json
import os
import pty
import signal
import subprocess
from contextlib import suppress

import polars as pl
import pytest

from streamvol.core import tables
from streamvol.engine.engine import Engine
from streamvol.engine.settings import EngineSettings
from streamvol.runners.replay import event_file
from streamvol.runners.replay.event_table import EventTable
from streamvol.runners.replay.local import batch_and_losses
from tests.support.cli import PROGRAM, assert_refused, streamvol
from tests.support.daemon import until
from tests.support.replay import events_tick_by_tick, read_events, replay_here, ticks_of, write_csv


@pytest.fixture(scope="module")
def ticks():
    return ticks_of("A", "B/C", "D", days=range(2))


@pytest.fixture(scope="module")
def expected(ticks):
    events = events_tick_by_tick(ticks)
    assert {event["type"] for event in events} == {"estimate", "jump"}
    return events


@pytest.fixture
def path(tmp_path, ticks):
    return write_csv(tmp_path / "ticks.csv", ticks)


@pytest.mark.parametrize("rows", [211, 100_000])
@pytest.mark.parametrize("table_format", event_file.FORMATS)
def test_every_format_holds_the_events_in_order(tmp_path, monkeypatch, ticks, expected, table_format, rows):
    monkeypatch.setattr(tables, "_HELD_FRAMES", 40)
    engine, output = Engine(EngineSettings()), tmp_path / f"events.{table_format}"
    with event_file.event_file(output, table_format, engine.settings, growing=False) as write:
        for chunk in ticks.iter_slices(rows):
            write(EventTable.of(engine.take_ordered(*batch_and_losses(chunk)), engine.settings))
    assert read_events(output) == expected
    assert list(tmp_path.iterdir()) == [output]


@pytest.mark.slow
@pytest.mark.parametrize("speed", ["max", "10000"])
def test_the_events_are_the_same_at_any_speed(tmp_path, ticks, expected, speed):
    paths = write_csv(tmp_path / "a.csv", ticks[9_000:]), write_csv(tmp_path / "b.csv", ticks[:9_000])
    result = streamvol("replay", *paths, "--speed", speed, "--output", tmp_path / "events.jsonl")
    assert (result.returncode, result.stdout) == (0, ""), result.stderr
    assert read_events(tmp_path / "events.jsonl") == expected
    jumps = sum(event["type"] == "jump" for event in expected)
    assert "replayed 18,000 ticks of 3 symbols" in result.stderr
    assert f"{len(expected) - jumps:,} estimates, {jumps} jumps" in result.stderr


def test_hundreds_of_interleaved_symbols_keep_their_order(tmp_path):
    ticks = ticks_of(*(f"S{number}" for number in range(300)), ticks=120)
    assert replay_here(write_csv(tmp_path / "wide.csv", ticks), "--output", tmp_path / "events.jsonl") == 0
    assert read_events(tmp_path / "events.jsonl") == events_tick_by_tick(ticks) != []


@pytest.mark.slow
def test_a_file_that_steps_back_late_is_replayed_afresh(tmp_path):
    ticks = ticks_of("A", ticks=100_000, days=range(2))
    ordered, astray = write_csv(tmp_path / "a.csv", ticks), tmp_path / "b.csv"
    write_csv(
        astray,
        pl.concat([ticks[:50_000], ticks[100_000:], ticks[50_000:100_000]]).with_columns(
            note=pl.lit("x" * 30)
        ),
    )
    results = [
        streamvol("replay", path, "--speed", "max", "--leaps", "keep", "-o", path.with_suffix(".parquet"))
        for path in (ordered, astray)
    ]
    assert "starting over" in results[1].stderr
    assert pl.read_parquet(tmp_path / "b.parquet").equals(pl.read_parquet(tmp_path / "a.parquet"))


@pytest.mark.slow
def test_a_pipe_gets_every_jump_and_the_last_estimates(path, expected, tmp_path):
    lines = streamvol("replay", path, "--speed", "max", "--plot", tmp_path / "day.png").stdout.splitlines()
    assert sum(" jump " in line for line in lines) == sum(event["type"] == "jump" for event in expected)
    assert [line.split()[2:5] for line in lines[-3:]] == [["UTC", s, "volatility"] for s in ("A", "B/C", "D")]
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_standard_input_to_standard_output_with_settings(path, ticks):
    flags = "--speed", "max", "--output", "-", "--symbol", "D", "--seconds-per-year", 1e6
    result = streamvol("replay", "-", *flags, input=path.read_text())
    wanted = events_tick_by_tick(ticks.filter(symbol="D"), seconds_per_year=1e6)
    assert [json.loads(line) for line in result.stdout.splitlines()] == wanted


@pytest.mark.slow
def test_too_few_ticks_are_explained(tmp_path):
    path = write_csv(tmp_path / "a.csv", ticks_of("A", ticks=5))
    result = streamvol("replay", path, "--speed", "max", "--output", tmp_path / "events.parquet")
    assert "no estimate for A: too few" in result.stderr
    assert pl.read_parquet(tmp_path / "events.parquet").select("type", "volatility", "size").is_empty()


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "how"), [("jsonl", signal.SIGTERM), ("parquet", signal.SIGINT)])
def test_stopping_keeps_what_was_done_and_a_terminal_shows_it(tmp_path, path, expected, suffix, how):
    """The night between the two days would take a minute."""
    output, (terminal, device) = tmp_path / f"events.{suffix}", pty.openpty()
    command = [*PROGRAM, "replay", path, "--speed", "1500", "--max-gap", "inf", "--output", output]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "30"}
    os.set_blocking(terminal, False)
    shown = bytearray()

    def shows(text):
        with suppress(OSError):
            shown.extend(os.read(terminal, 1 << 16))
        return text in shown

    with subprocess.Popen(command, stdout=device, stderr=device, env=environment) as process:
        try:
            until(lambda: shows(b" 9,000 ticks"), lambda: shown[-500:])
            process.send_signal(how)
            until(lambda: shows(b"stopped early: replayed 9,000 ticks"), lambda: shown[-500:])
            assert process.wait(60) == 128 + how
        finally:
            process.kill()
            os.close(terminal)
            os.close(device)
    assert b"Volatility" in shown
    assert b"50%" in shown
    emitted_on = [event.get("detected_tick", event["tick"]) for event in expected]
    assert read_events(output) == [e for e, tick in zip(expected, emitted_on, strict=True) if tick < 3_000]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["missing.csv"], "missing.csv"),
        (["--speed", "fast"], "positive number"),
        (["--max-gap", "0"], "--max-gap"),
        (["--output", "events.xlsx"], ".jsonl"),
        (["--output", "ticks.csv"], "one of the files"),
        (["--plot", "day.bmp"], "day.bmp"),
        (["--false-jumps-per-day", "-1"], "false_jumps_per_day"),
        (["--broker", "mqtt://127.0.0.1:1", "--output", "events.csv"], "leave out"),
        (["notes.txt", "--output", "old.csv"], "notes.txt"),
    ],
)
def test_a_mistake_gets_one_line_and_loses_nothing(tmp_path, path, flags, words):
    (tmp_path / "notes.txt").write_text("these are not ticks\n")
    (tmp_path / "old.csv").write_text("old")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert_refused(streamvol("replay", path, *flags, cwd=tmp_path), words)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
