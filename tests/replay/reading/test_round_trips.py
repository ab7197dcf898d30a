"""What streamvol writes, it reads back exactly."""

import numpy as np
import polars as pl
import pytest

from streamvol.core.tables import write_table
from streamvol_connectors.recorder import Recorder
from streamvol_connectors.source import TickBatch
from streamvol_replay.reading import read_ticks
from tests.support.tick_files import ns, rows_of

SYMBOLS = [
    "007",
    "1e5",
    "NA",
    "null",
    "=x",
    "'=x",
    "-1",
    "@a",
    "#b",
    'a,"b"',
    "a;b|c",
    "BTC/USD",
    "日経",
    "symbol",
]


def awkward_ticks(symbols):
    random = np.random.default_rng(1)
    times = ns("2024-01-02") + np.cumsum(random.integers(0, 3, 300) * 333_333_337)
    prices = np.exp(random.uniform(-25, 25, 300))
    ticks = list(zip(symbols * 300, times.tolist(), prices.tolist(), strict=False))
    return [*ticks, ticks[-1]]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl", "json"])
@pytest.mark.parametrize("symbols", [SYMBOLS, ["007"]], ids=["awkward", "numeric"])
def test_a_written_table(tmp_path, suffix, symbols):
    ticks = awkward_ticks(symbols)
    frame = pl.DataFrame(ticks, ["symbol", "time", "price"], orient="row")
    frame = frame.with_columns(pl.col("time").cast(pl.Datetime("ns", "UTC")), true_variance_per_second=1e-9)
    write_table(frame, path := tmp_path / f"day.{suffix}")
    assert rows_of(read_ticks(path, leaps="keep")) == ticks


def test_a_recording_and_one_of_a_later_version(files):
    ticks = awkward_ticks([*SYMBOLS, " spaced "])
    recorder = Recorder(files.folder / "recorded")
    for tick in ticks:
        recorder.write(TickBatch.single(*tick), first_tick=0)
    recorder.close()
    (path,) = (files.folder / "recorded").glob("*.csv")
    assert files.read(path.read_bytes(), leaps="keep") == ticks
    assert files.report.layout == "streamvol recording"
    assert "upgrade" in files.refusal(path.read_bytes().replace(b"recording 2", b"recording 3"))
