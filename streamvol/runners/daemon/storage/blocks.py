"""Rows of estimates as stored: each block names its fields, so one reader serves every release."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamvol.core.events import ESTIMATE_COLUMNS, recover_year


def describe(columns: np.dtype[np.void]) -> bytes:
    """Such as `seq:i8 price:f8`. All numbers are little-endian."""
    return " ".join(f"{name}:{columns[name].str[1:]}" for name in columns.names or ()).encode()


FIELDS = describe(ESTIMATE_COLUMNS)


def read_block(fields: bytes, body: bytes) -> NDArray[np.void]:
    """The rows in today's columns. A field that has gone is left out, and a new one is NaN, or 0 if whole."""
    if fields == FIELDS:
        return np.frombuffer(body, ESTIMATE_COLUMNS)
    stored = np.frombuffer(body, _columns(fields))
    rows = np.zeros(len(stored), ESTIMATE_COLUMNS)
    for name in ESTIMATE_COLUMNS.names or ():
        if name in (stored.dtype.names or ()):
            rows[name] = stored[name]
        elif rows[name].dtype.kind == "f":
            rows[name] = np.nan
    recover_year(rows)
    return rows


@lru_cache(maxsize=8)
def _columns(fields: bytes) -> np.dtype[np.void]:
    pairs = (field.split(":") for field in fields.decode().split())
    return np.dtype([(name, f"<{kind}") for name, kind in pairs])
