"""Every release must open the databases of the formats before it."""

import json
import shutil
from contextlib import closing

import pytest

from streamvol.daemon.database import FILE_NAME, FORMAT_VERSION
from tests.support.daemon import START_NS, market
from tests.support.state_fixture import FIXTURES, SETTINGS, contents, open_ledger


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_database_of_each_version_comes_back_whole_and_goes_on(tmp_path, version):
    folder = FIXTURES / f"version-{version}"
    expected = json.loads((folder / "expected.json").read_text())
    shutil.copy(folder / FILE_NAME, tmp_path)
    assert all(expected["stored"]["symbols"]["A"].values())
    assert expected["stored"]["undelivered"]

    with closing(open_ledger(tmp_path, **SETTINGS)) as ledger:
        assert ledger.recovered_entries > 0
        found = contents(ledger)
        assert found["stored"] == expected["stored"]
        assert found["recomputed"].keys() == expected["recomputed"].keys() == {"A", "B/C", "pair"}
        for name, event in expected["recomputed"].items():
            # The journal is replayed here, and another machine's logarithm may differ in the last bit.
            assert found["recomputed"][name] == pytest.approx(event, rel=1e-6)

        more = market("A", 1_000, day=1)
        more.seq += 4_000
        newest = ledger.commit([more], START_NS).newest["A"]
        assert newest.seq > expected["recomputed"]["A"]["seq"]
        assert newest.tick > 4_000
        assert ledger.engine.tracks["A"].facts.gate.gaps == 0
