import pickle
from dataclasses import FrozenInstanceError, astuple

import pytest

from streamvol.core.events import ESTIMATE_COLUMNS, Estimate, estimate_of


def test_an_estimate_from_a_row_is_an_ordinary_frozen_one():
    row = range(len(ESTIMATE_COLUMNS))
    estimate = estimate_of("A", row)
    assert type(estimate) is Estimate
    assert astuple(estimate) == ("A", *row)
    assert pickle.loads(pickle.dumps(estimate)) == Estimate("A", *row)
    with pytest.raises(FrozenInstanceError):
        estimate.price = 1.0
