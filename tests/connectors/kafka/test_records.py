import json
from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from streamvol_connectors.kafka.records import decode_record
from streamvol_connectors.wire import decode_ticks

ODD = st.sampled_from(
    [None, 0, -1, 1.5, "2", True, 10**11, 10**17, 9 * 10**18, 2**63, 10**400, float("nan"), []]
)
FLAWS = st.lists(
    st.tuples(st.integers(0, 9), st.sampled_from(["time", "price", "seq", "bid"]), ODD), max_size=2
)


@settings(max_examples=400)
@given(st.sampled_from([1, 10**3, 10**6, 10**9]), st.booleans(), FLAWS)
def test_the_short_cut_for_plain_arrays_changes_no_result(per_second, numbered, flaws):
    ticks = [{"time": (1_700_000_000 + i) * per_second, "price": 100 + i / 7} for i in range(10)]
    for number, tick in enumerate(ticks if numbered else ()):
        tick["seq"] = number
    for place, name, value in flaws:
        ticks[place][name] = value
    payload, drops, usual_drops = json.dumps(ticks).encode(), Counter(), Counter()
    ours, usual = decode_record(b"A", payload, drops), decode_ticks("A", payload, usual_drops)
    assert drops == usual_drops
    assert (ours.seq is None) == (usual.seq is None)
    for name in ("time_ns", "price", *["seq"] * (usual.seq is not None)):
        assert getattr(ours, name).tobytes() == getattr(usual, name).tobytes()
