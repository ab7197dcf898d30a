import numpy as np
import pandas as pd

import streamvol as sv
from tests.support.market import NEW_YORK
from tests.support.random_bars import MINUTE_VARIANCE, minutes, random_bars


def test_a_newcomer_knows_the_close_on_its_first_day_in_any_chunking():
    start = minutes("2024-02-05", "2024-03-22 15:00", "09:30-16:00")
    shape = np.where(start.hour == 15, 5.0, 1.0)
    old = [random_bars(start, variance=shape, seed=seed).assign(symbol=f"OLD{seed}") for seed in range(3)]
    new = random_bars(start, variance=shape, seed=9).assign(symbol="NEW")[-300:]
    bars = pd.concat([*old, new]).sort_values("end", kind="stable")

    whole, chunked, blind = (sv.Market(calendar="XNYS"), sv.Market(calendar="XNYS"), sv.Market(tz=NEW_YORK))
    updates = whole.update_bars(bars)
    parts = [chunked.update_bars(bars[first : first + 7_001]) for first in range(0, len(bars), 7_001)]
    blind.update_bars(bars)
    assert updates["NEW"].estimates.tobytes() == parts[-1]["NEW"].estimates.tobytes()
    assert len(updates.to_polars()) == sum(len(part.to_polars()) for part in parts)
    assert whole.forecast("NEW", 3_600) == chunked.forecast("NEW", 3_600)
    assert whole.forecast("NEW", 3_600).variance > 2 * blind.forecast("NEW", 3_600).variance
    assert blind.forecast("NEW", 3_600).variance < 2 * 60 * MINUTE_VARIANCE  # its hours may be others
