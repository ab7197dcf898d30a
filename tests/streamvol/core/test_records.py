from typing import Annotated

import numba
import numpy as np

from streamvol.core.records import Array, Record, clear, fields_of


class Inner(Record):
    flag: bool
    small: Annotated[Array[float], 2, 3, np.dtype("<f4")]


class Outer(Record):
    count: int
    inner: Inner
    ring: Annotated[Array[Inner], 2]


def test_python_and_compiled_code_see_the_same_fields():
    @numba.njit
    def work(states):
        states[0].ring[1].small[1, 2] = states[0].count
        states[0].inner.flag = True

    state = Outer()
    state.count = 7
    work(state.rows)
    assert (state.inner.flag, state.ring[0].small.sum(), state.ring[1].small[1, 2]) == (True, 0, 7)
    clear(state.inner)
    assert {path: values.sum() for path, values in fields_of(state.rows).items() if values.any()} == {
        "count": 7,
        "ring.small": 7,
    }
