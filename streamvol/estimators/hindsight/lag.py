"""What the blocks miss of a price that catches up slowly, as an index does whose members trade in turn.

The calibration sees that the price lags, but not for how long. Returns over minutes show all of it.
"""

import numpy as np
from numpy.typing import NDArray

from streamvol.core.inputs import Floats
from streamvol.estimators.live.params import FITTED

_LONG_SECONDS, _FEWEST_CELLS, _LENGTH_RATIO = 150.0, 8, 4


def catch_up_factor(blocks: NDArray[np.void], variance: Floats, lag_factor: float) -> float:
    """For the `variance` per tick of rows of `Block`, whose mean `lag_factor` was this.

    A lag takes the same from a return of any length, so two lengths tell the variance without it. They are
    less precise than the blocks, and count only as far as the lag that was seen makes those doubtful.
    """
    if lag_factor <= 1:
        return 1.0
    long = int(np.clip(_LONG_SECONDS / blocks["seconds"].mean(), _FEWEST_CELLS, len(blocks) + _FEWEST_CELLS))
    # In the deviations of their time, so that a few wild minutes do not set the level of the whole day.
    moves = blocks["move"] / np.sqrt(variance * (1 << blocks["level"]))
    short, path = long // _LENGTH_RATIO, np.pad(moves, long).cumsum()
    of_short, of_long = (np.square(path[cells:] - path[:-cells]).sum() for cells in (short, long))
    of_blocks = max((blocks["value"] / variance).sum(), len(blocks) / 2)
    ratio = max((of_long - of_short) / (long - short) / of_blocks, 1.0)  # a lag only hides variance
    # That of overlapping returns, which noise disturbs too.
    error = 4 / 3 * long / len(blocks) * np.square(1 + blocks["noise"] / variance).mean()
    doubt = (FITTED.hindsight.doubt_per_lag * (lag_factor - 1)) ** 2
    return float(1 + (ratio - 1) * doubt / (doubt + error))
