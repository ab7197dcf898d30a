"""The saved form of an estimator: a header in JSON, then its state, compressed and checked.

The header names each field of the state with its shape, and fields are restored by name. So fields can come,
go and move without a new reader. Only a change in a field's meaning needs a new version, and a migration.
"""

import json
import zlib
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype
from numpy.typing import NDArray

from streamvol_connectors.errors import InputError

VERSIONS = {"estimator": 2, "pair": 1}
"""What is written. Earlier versions are read too."""


def pack(kind: str, header: dict[str, Any], state: NDArray[np.void]) -> bytes:
    """Save `header`, which JSON must be able to hold, and a structured array."""
    parts = json.dumps(header).encode(), _describe(state.dtype), state.tobytes()
    return f"streamvol {kind} {VERSIONS[kind]}\n".encode() + zlib.compress(b"\n".join(parts), 1)


def unpack(kind: str, saved: bytes) -> tuple[dict[str, Any], NDArray[np.void]]:
    """The header and the state that `pack` was given."""
    title, _, body = bytes(saved).partition(b"\n")
    name, _, version = title.rpartition(b" ")
    if name != f"streamvol {kind}".encode() or not version.isdigit():
        raise InputError(f"the saved {kind} is damaged, or is not a saved {kind}")
    if len(version) > 9 or not 1 <= int(version) <= VERSIONS[kind]:
        raise InputError(f"the saved {kind} has format {version[:9].decode()}; upgrade streamvol to read it")
    try:
        header, description, state = zlib.decompress(body).split(b"\n", 2)
        return json.loads(header), np.frombuffer(bytearray(state), _described(description))
    except (zlib.error, ValueError, TypeError) as error:
        raise InputError(f"the saved {kind} is damaged") from error


def fill(state: NDArray[np.void], saved: NDArray[np.void]) -> None:
    """Copy `saved` into `state`, by the fields' names.

    A field that `saved` lacks, or holds in another shape, keeps its value. One that `state` lacks is ignored.
    """
    names, saved_names = state.dtype.names, saved.dtype.names
    if state.shape != saved.shape or (names is None) != (saved_names is None):
        return
    if names is None or saved_names is None or state.dtype == saved.dtype:
        state[...] = saved
        return
    for name in set(names) & set(saved_names):
        fill(state[name], saved[name])


@cache
def _describe(dtype: np.dtype[np.void]) -> bytes:
    return json.dumps(dtype.descr, separators=(",", ":")).encode()


@cache
def _described(description: bytes) -> np.dtype[np.void]:
    return descr_to_dtype(json.loads(description))
