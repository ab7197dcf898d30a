"""How the stages declare their state: as numpy records, which compiled code reads and `snapshot` saves."""

from typing import Any

import numpy as np

State = Any
"""One record, as compiled code sees it: fields are attributes."""


def layout(*, ints: str = "", floats: str = "", **others: Any) -> np.dtype[np.void]:
    """A record of the named integers and floats, and of `others`: records, or (type, shape) for arrays."""
    scalars = [(name, "<i8") for name in ints.split()] + [(name, "<f8") for name in floats.split()]
    return np.dtype([*scalars, *others.items()], align=True)
