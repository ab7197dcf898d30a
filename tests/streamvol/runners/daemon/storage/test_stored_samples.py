"""Every release must open the databases of the formats before it."""

import json
import shutil
from contextlib import closing

import pytest

from streamvol.runners.daemon.storage.database import FILE_NAME
from streamvol.runners.daemon.storage.schema import FORMAT_VERSION
from tests.support.daemon import START_NS, market
from tests.support.state_fixture import FIXTURES, contents, open_state


def without_later_fields(found, sample):
    if isinstance(sample, dict):
        return {name: without_later_fields(found[name], value) for name, value in sample.items()}
    if isinstance(sample, list):
        return [without_later_fields(*both) for both in zip(found, sample, strict=True)]
    return found


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_database_of_each_version_comes_back_whole_and_goes_on(tmp_path, version):
    folder = FIXTURES / f"version-{version}"
    expected = json.loads((folder / "expected.json").read_text())
    shutil.copy(folder / FILE_NAME, tmp_path)
    assert all(expected["stored"]["symbols"]["A"].values())
    assert expected["stored"]["undelivered"]

    with closing(open_state(tmp_path, **expected["settings"])) as durable:
        assert durable.recovered_entries > 0
        found = contents(durable)
        for symbol, stored in expected["stored"]["symbols"].items():
            del found["stored"]["symbols"][symbol]["history"][len(stored["history"]) :]  # from the journal
            for row in stored["history"]:  # The first releases did not store their year of 365 days.
                row.setdefault("seconds_per_year", 365 * 86_400)
        assert without_later_fields(found["stored"], expected["stored"]) == expected["stored"]

        # Today's estimators replay the journal, and they may have been retuned since it was written.
        now, then = found["recomputed"], expected["recomputed"]
        assert now.keys() == then.keys() == {"A", "B/C", "pair"}
        for symbol in ("A", "B/C"):
            assert 3_900 <= now[symbol]["tick"] < 4_000
            assert now[symbol]["seq"] == pytest.approx(then[symbol]["seq"], abs=100)
            assert (
                then[symbol]["volatility_low"] < now[symbol]["volatility"] < then[symbol]["volatility_high"]
            )
        assert now["pair"]["correlation"] == pytest.approx(then["pair"]["correlation"], abs=0.1)

        more = market("A", 1_000, day=1)
        more.seq += 4_000
        outcome = durable.commit([more], START_NS)
        assert durable.engine.instruments["A"].estimate.seq > now["A"]["seq"]
        assert durable.engine.instruments["A"].estimate.tick > 4_000
        assert outcome.jumps[0][1].seq == len(expected["stored"]["symbols"]["A"]["jumps"])
        assert durable.engine.instruments["A"].gaps == 0
