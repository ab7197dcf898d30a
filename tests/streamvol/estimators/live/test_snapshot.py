"""Saved estimators. fixtures/ has a sample of each format version, which must open in every release."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import streamvol as sv
from streamvol.core.records import fields_of
from streamvol.estimators.live import migrations, snapshot
from tests.support.market import NEW_YORK, VARIANCE_PER_TICK, assert_sound, clock, near, sessions, stamp, walk

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.mark.parametrize("method", ["adaptive", "asve"])
def test_version_1_resumes_warm(method):
    """Each was saved after the first 3,000 of these ticks, and one with a price of zero."""
    estimator = sv.SpotVolatility.restore((FIXTURES / f"{method}-1.bin").read_bytes())
    assert (estimator.symbol, estimator.settings.method) == ("BTC/USD", method)
    assert (estimator.ticks, estimator.time_ns) == (3_001, clock(3_000)[-1])
    assert (estimator.warm_up, estimator.drops) == (1, {"bad_price": 1})
    out = estimator.update_many(clock(4_000)[3_000:], walk(4_000)[3_000:])
    assert_sound(out)
    assert out.estimates["tick"][0] < 3_040
    assert out.estimates["seq"][0] > 80
    assert out.estimates["variance_per_tick"].mean() == pytest.approx(VARIANCE_PER_TICK, rel=0.5)


@pytest.mark.parametrize("method", ["adaptive", "asve"])
def test_version_1_forecasts_at_once(method):
    estimator = sv.SpotVolatility.restore((FIXTURES / f"{method}-1.bin").read_bytes())
    assert np.isnan(estimator.latest.usual_volatility)
    assert estimator.forecast(300).variance == near(300 * estimator.latest.variance_per_second, 0.05)


@pytest.mark.parametrize("version", [2, 3])
def test_later_versions_resume_with_their_profile(version):
    """Each was saved around noon on the last of these days."""
    time_ns, price = sessions([f"2024-03-0{day}" for day in (4, 5, 6, 7)])
    estimator = sv.SpotVolatility.restore((FIXTURES / f"adaptive-{version}.bin").read_bytes())
    assert (estimator.symbol, estimator.settings.tz, estimator.warm_up) == ("IBM", NEW_YORK, 1)
    first, both = estimator.forecasts([60, 1_860], stamp("2024-03-08 09:30"))  # the night is in both
    assert both.variance - first.variance == near(6e-9 * 1_800, 0.35)
    assert estimator.seconds_per_year == near(252 * 5 * 3_600, 0.02)
    later = time_ns > estimator.time_ns
    rows = estimator.update_many(time_ns[later], price[later]).estimates
    for column in ("volatility", "usual_volatility"):
        assert rows[column].mean() == near(np.sqrt(1e-9 * 252 * 5 * 3_600))


def test_any_damage_is_noticed():
    estimator = sv.SpotVolatility()
    estimator.update_many(clock(1_000), walk(1_000))
    saved = estimator.save()
    struck = (saved[:at] + b"damaged!" + saved[at + 8 :] for at in range(0, len(saved), 211))
    for damaged in (b"", b"{}", saved[:-1], saved[:30], sv.SpotCovolatility("a", "b").save(), *struck):
        with pytest.raises(sv.InputError, match="damaged"):
            sv.SpotVolatility.restore(damaged)


def test_a_later_format_asks_for_an_upgrade():
    with pytest.raises(sv.InputError, match="format 4; upgrade"):
        sv.SpotVolatility.restore(sv.SpotVolatility().save().replace(b"estimator 3", b"estimator 4", 1))


def test_fields_are_restored_by_name():
    old = np.array([(1, (2.0,))], [("a", "<i8"), ("inner", [("b", "<f8")])])
    new = np.full(1, 9, [("inner", [("added", "<i8"), ("b", "<f8")]), ("a", "<i8")])
    snapshot.fill(new, snapshot.unpack("pair", snapshot.pack("pair", {}, old)))
    assert new.tolist() == [((9, 2.0), 1)]


@pytest.mark.parametrize("today", [[("moved", int, 2)], [("ring", int, 3)], [("ring", [("a", int)], 2)]])
def test_a_field_that_has_moved_or_changed_its_shape_is_refused(today):
    saved = snapshot.unpack("pair", snapshot.pack("pair", {}, np.ones(1, [("ring", int, 2)])))
    with pytest.raises(sv.InputError, match="no place for the saved pair's ring"):
        snapshot.fill(np.zeros(1, today), saved)


@pytest.fixture
def samples(ticks_dir):
    """Each stored sample, with the state of a new estimator of its kind."""
    paths = [*FIXTURES.glob("*.bin"), *(ticks_dir.parent / "released").glob("*/*.bin")]
    assert len(paths) >= 12
    found = []
    for data in map(Path.read_bytes, paths):
        saved = snapshot.unpack(kind := data.split()[1].decode(), data)
        new = (
            sv.SpotCovolatility("a", "b") if kind == "pair" else sv.SpotVolatility(**saved.header["settings"])
        )
        found.append((saved, snapshot.unpack(kind, new.save()).state))
    return found


def test_every_field_of_every_sample_is_carried_over_or_named_as_gone(samples, monkeypatch):
    gone = migrations.GONE
    for saved, state in samples:
        # Each field gets a value of its own, to show that it arrives, and that no other takes its place.
        for number, values in enumerate(old := fields_of(saved.state).values(), 1):
            values[...] = 1 if values.itemsize == 1 else 1_000 + 6 * number
        with monkeypatch.context() as patch:
            patch.setattr(migrations, "GONE", set())
            upgraded = migrations.upgrade(saved.kind, saved.version, fields_of(saved.state))
        snapshot.fill(state, saved)
        today = fields_of(state)
        assert all((today[path] == values).all() for path, values in upgraded.items() if path not in gone)
        # Some fields now count minutes, where they counted ten seconds.
        arrived = {int(values.flat[0]) for values in upgraded.values()}
        assert all(values.flat[0] in arrived or values.flat[0] // 6 in arrived for values in old)


def test_pickles_name_public_classes_only():
    estimator = sv.SpotVolatility()
    updates = estimator.update_many(clock(1_000), walk(1_000))
    pair = sv.SpotCovolatility("a", "b")
    for thing in (estimator, pair, updates, estimator.latest, estimator.forecast(300)):
        assert b"streamvol." not in pickle.dumps(thing)
        assert type(pickle.loads(pickle.dumps(thing))) is type(thing)
