import numpy as np
import pytest

from streamvol.studies.windows import StepFunction


@pytest.mark.parametrize("steps", [1, 2, 7, 100, 3_000])
def test_windows_agree_with_a_look_at_every_nanosecond(steps):
    rng = np.random.default_rng(steps)
    lengths, gaps = rng.integers(0, 6, steps), rng.integers(1, 9, steps) * (rng.random(steps) < 4 / steps)
    until_ns = 10 + np.cumsum(lengths + gaps)
    values, path = rng.normal(size=steps), np.full(until_ns[-1] + 10, np.nan)
    for until, length, value in zip(until_ns, lengths, values, strict=True):
        path[until - length : until] = value
    edges = np.sort([rng.choice(len(path), 2, replace=False) for _ in range(300)])

    def literal(inside):
        held = inside[~np.isnan(inside)]
        if not len(held):
            return [0, np.nan, np.nan, np.nan]
        variation = np.nansum(np.abs(np.diff(inside))) / (len(held) / 3_600e9)
        return [len(held) / len(inside), held.mean(), held.max(), variation]

    # A run ends on a tick of its own, whose value holds for no time.
    stops = np.flatnonzero(np.r_[gaps[1:], 1]) + 1
    time_ns, values = np.insert(until_ns - lengths, stops, until_ns[stops - 1]), np.insert(values, stops, 99)
    ends = stops + np.arange(len(stops)) + 1
    found = StepFunction(time_ns, values, np.r_[0, ends[:-1]], ends).describe(*edges.T)
    np.testing.assert_allclose(found, [literal(path[start:end]) for start, end in edges], rtol=1e-9)
