import numpy as np
import polars as pl
import pytest

import streamvol as sv
from streamvol.engine.engine import Engine
from streamvol.engine.settings import EngineSettings
from streamvol.engine.table import NONE
from streamvol.runners.replay import local, thin_symbols
from streamvol.runners.replay.thin_symbols import EVENTLESS_TICKS, ThinSymbols
from streamvol_connectors.source import MixedBatch
from streamvol_replay.chunks import mixed_batch
from tests.support.cli import assert_refused, streamvol_here
from tests.support.replay import events_tick_by_tick, read_events, ticks_of, write_csv


@pytest.mark.parametrize("settings", [{}, {"block_ticks": 4}, {"method": "asve", "block_ticks": 2}])
@pytest.mark.parametrize("day_seconds", [1, 86_000])
def test_the_ticks_that_are_held_can_give_no_event(settings, day_seconds):
    ticks = sv.simulate(EVENTLESS_TICKS, day_seconds=day_seconds, noise_sd=0, jumps_at=[(0.5, 0.02)])
    assert events_tick_by_tick(ticks, **settings) == []


def test_holding_ticks_changes_no_event(tmp_path, monkeypatch):
    monkeypatch.setattr(thin_symbols, "_EAGER_SYMBOLS", 1)
    monkeypatch.setattr(local, "_WRITTEN_TICKS", 50)
    ticks = pl.concat([ticks_of("A", "B", "C", ticks=700), ticks_of("THIN", ticks=9)]).sort(
        "time", maintain_order=True
    )
    path, output = write_csv(tmp_path / "a.csv", ticks), tmp_path / "events.jsonl"
    result = streamvol_here("replay", path, "--speed", "max", "--output", output, "--max-symbols", 3)
    assert "2,109 ticks of 4 symbols" in result.stderr
    assert "no estimate for THIN:" in result.stderr
    assert read_events(output) == events_tick_by_tick(ticks) != []
    assert_refused(streamvol_here("replay", path, "--speed", "max", "--max-symbols", 2), "--max-symbols")


def test_a_recordings_losses_are_held_too(monkeypatch):
    monkeypatch.setattr(thin_symbols, "_EAGER_SYMBOLS", 0)
    ticks = ticks_of("A", "B", ticks=700).with_columns(
        lost=(pl.int_range(1_400) % 40 == 20) * pl.lit(5, pl.Int64)
    )
    thin, found = ThinSymbols(engine := Engine(EngineSettings()), 2), []
    for run in ticks.iter_slices(30):
        batch, lost = thin.sift(mixed_batch(run), run["lost"].to_numpy())
        found += [engine.take_ordered(batch, lost).estimates.tobytes()] if len(batch) else []
    assert (
        b"".join(found)
        == Engine(EngineSettings()).take_ordered(*local.batch_and_losses(ticks)).estimates.tobytes()
        != b""
    )


def test_many_symbols_are_held_or_refused_before_any_estimator_is_made():
    def batch(symbols, ticks):
        index = np.arange(symbols).repeat(ticks)
        return MixedBatch(
            [f"S{n}" for n in range(symbols)], index, np.arange(len(index)), np.ones(len(index))
        )

    thin = ThinSymbols(engine := Engine(EngineSettings()), 2_000)
    assert len(thin.sift(batch(100_000, 3), NONE)[0]) == 0
    assert thin.ticks().total() == 300_000
    with pytest.raises(sv.InputError, match="over 2,000 symbols"):
        thin.sift(batch(2_001, 50), NONE)
    assert not engine.instruments
