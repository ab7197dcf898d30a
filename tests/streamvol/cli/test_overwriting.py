import gzip
import inspect
from importlib import import_module

import polars as pl
import pytest

import streamvol as sv
from streamvol.cli.main import COMMANDS
from tests.support.cli import assert_refused, streamvol_here

WRITERS = [
    "estimate",
    "estimate --show jumps",
    "estimate --show days",
    "covolatility",
    "events --event 2024-01-02T16:00Z",
    "signature",
    "evaluate",
    "daily",
    "features --every 5min",
    "evaluate --show days",
    "replay --speed max",
    "risk --positions {positions}",
    "risk --positions {positions} --show backtest",
]
DATA = {
    "ticks.csv": b"symbol,time,price\nIBM,2024-01-02T14:30:00.000000000Z,161.52\n",
    "with our columns added.csv": b"symbol,time,price,size,variance_per_tick\nIBM,1704205800,161.5,1,1e-9\n",
    "in need of flags.csv": b"09:30:00;161,52\n",
    "bars.csv": b"date,open,high,low,close\n2024-01-02,161,163,160,162\n",
    "ticks.jsonl": b'{"type":"match","time":1704205800,"price":161.52}\n',
    "packed.csv": gzip.compress(b"time,price\n1704205800,161.52\n", mtime=0),
    "cut short.parquet": b"PAR1\x15\x04\xff",
}


@pytest.fixture(scope="module")
def ticks(tmp_path_factory):
    path = tmp_path_factory.mktemp("ticks") / "tuesday.parquet"
    sv.simulate(2_000, days=2, correlation=0.5, jumps_at=[(1.5, 5e-3)]).write_parquet(path)
    return path


def test_every_command_that_writes_a_table_is_tried_here():
    def flags(name):
        return inspect.signature(getattr(import_module(f"streamvol.cli.commands.{name}"), name)).parameters

    tried = {command.split()[0] for command in WRITERS} | {"simulate", "backfill"}
    assert {name for name in COMMANDS if "output" in flags(name)} == tried


@pytest.mark.parametrize("command", WRITERS)
def test_a_command_replaces_its_results_and_never_ticks(tmp_path, ticks, command):
    held = pl.read_parquet(ticks).select(pl.col("symbol").unique(), amount=1e6)
    held.write_csv(positions := tmp_path / "positions.csv")
    command = command.format(positions=positions)
    for suffix in ("csv", "jsonl", "parquet", *(["json", "txt"] if "replay" not in command else [])):
        arguments = (*command.split(), ticks, "--output", output := tmp_path / f"results.{suffix}")
        assert streamvol_here(*arguments).returncode == 0
        output.chmod(0o600)
        first = output.stat()
        assert streamvol_here(*arguments).returncode == 0
        assert output.stat().st_ino != first.st_ino
        assert output.stat().st_mode == first.st_mode
    (monday := tmp_path / "monday.parquet").write_bytes(ticks.read_bytes())
    assert_refused(streamvol_here(*command.split(), "--output", monday, ticks), "monday", "is not replaced")
    assert monday.read_bytes() == ticks.read_bytes()


@pytest.mark.parametrize("name", DATA)
def test_data_of_any_shape_is_kept(tmp_path, ticks, name):
    (path := tmp_path / name).write_bytes(DATA[name])
    (tmp_path / "link.png").symlink_to(path)
    for arguments in [
        ("estimate", ticks, "--output", path),
        ("estimate", ticks, "--plot", tmp_path / "link.png"),
        ("replay", ticks, "--speed", "1e9", "--output", path),
        ("simulate", "--ticks", 10, "--output", path),
    ]:
        assert_refused(streamvol_here(*arguments), "is not replaced")
    assert path.read_bytes() == DATA[name]


@pytest.mark.parametrize("suffix", ["png", "svg", "pdf"])
def test_a_plot_replaces_a_plot_and_a_table_an_empty_file(tmp_path, ticks, suffix):
    (tmp_path / "a.csv").touch()
    arguments = ("signature", ticks, "--plot", plot := tmp_path / f"a.{suffix}", "-o", tmp_path / "a.csv")
    assert streamvol_here(*arguments).returncode == 0
    plot.chmod(0o600)
    assert streamvol_here(*arguments).returncode == 0
    assert plot.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("suffix", ["csv", "json", "jsonl", "parquet"])
def test_a_simulation_replaces_an_earlier_one(tmp_path, suffix):
    path, rounded = tmp_path / f"day.{suffix}", "--symbols IBM --tick-size 0.01"
    steps = ["", "--tick-size 0.01", "--symbols A,B", f"{rounded} --truth", rounded, rounded]
    for flags in steps:
        assert streamvol_here("simulate", "--ticks", 300, *flags.split(), "-o", path).returncode == 0
    # Nothing tells these from a market's ticks but the same simulation.
    assert_refused(streamvol_here("simulate", "--seed", 1, "-o", path), "delete the file first")
    assert sv.read_ticks(path).equals(sv.simulate(300, symbols=["IBM"], tick_size=0.01))


def test_a_simulation_keeps_unrounded_ticks_that_another_program_wrote(tmp_path):
    sv.simulate(300).with_columns(pl.col("time").to_physical()).write_csv(tmp_path / "a.csv")
    assert_refused(streamvol_here("simulate", "-o", tmp_path / "a.csv"), "is not replaced")
