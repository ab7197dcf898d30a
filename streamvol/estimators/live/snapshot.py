"""The saved form of an estimator: a header in JSON, then its state, compressed and checked.

The state's fields are described with it, and restored by name, so a new field needs no new format. One that
moves, goes, or changes its shape or meaning needs a new version, and a line in `migrations`.
"""

import json
import zlib
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.format import descr_to_dtype
from numpy.typing import NDArray

from streamvol.core.records import bytes_of, fields_of
from streamvol.estimators.live import migrations
from streamvol_connectors.compression import zstd
from streamvol_connectors.errors import InputError

VERSIONS = {"estimator": 3, "pair": 2}
"""What is written. Earlier versions are read too."""

_ZSTD_FROM_VERSION = 3  # It takes a sixth of zlib's time, for the same size.
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_ZSTD_OPTIONS: dict[int, int] = {
    zstd.CompressionParameter.compression_level: 1,
    zstd.CompressionParameter.checksum_flag: 1,
}


class Saved(NamedTuple):
    kind: str
    version: int
    header: dict[str, Any]
    state: NDArray[np.void]


def pack(kind: str, header: dict[str, Any], state: NDArray[np.void]) -> bytes:
    """Save `header`, which JSON must be able to hold, and a structured array."""
    text = b"\n".join((json.dumps(header).encode(), _describe(state.dtype), state.tobytes()))
    is_zstd = VERSIONS[kind] >= _ZSTD_FROM_VERSION
    body = zstd.compress(text, options=_ZSTD_OPTIONS) if is_zstd else zlib.compress(text, 1)
    return f"streamvol {kind} {VERSIONS[kind]}\n".encode() + body


def unpack(kind: str, saved: bytes) -> Saved:
    """What `pack` was given, by this release or an earlier one."""
    title, _, body = bytes(saved).partition(b"\n")
    name, _, version = title.rpartition(b" ")
    if name != f"streamvol {kind}".encode() or not version.isdigit():
        raise InputError(f"the saved {kind} is damaged, or is not a saved {kind}")
    if len(version) > 9 or not 1 <= int(version) <= VERSIONS[kind]:
        raise InputError(f"the saved {kind} has format {version[:9].decode()}; upgrade streamvol to read it")
    try:
        text = zstd.decompress(body) if body.startswith(_ZSTD_MAGIC) else zlib.decompress(body)
        header, description, state = text.split(b"\n", 2)
        rows = np.frombuffer(bytearray(state), _described(description))
        return Saved(kind, int(version), json.loads(header), rows)
    except (zlib.error, zstd.ZstdError, ValueError, TypeError) as error:
        raise InputError(f"the saved {kind} is damaged") from error


def fill(state: NDArray[np.void], saved: Saved) -> None:
    """Copy every saved field into `state`, or raise `InputError`. Newer fields stay as they are."""
    if saved.version == VERSIONS[saved.kind] and state.dtype == saved.state.dtype:
        bytes_of(state)[...] = bytes_of(saved.state)
        return
    places = fields_of(state)
    for path, values in migrations.upgrade(saved.kind, saved.version, fields_of(saved.state)).items():
        if path not in places or places[path].shape != values.shape:
            raise InputError(
                f"this release has no place for the saved {saved.kind}'s {path}; upgrade streamvol"
            )
        places[path][...] = values


@cache
def _describe(dtype: np.dtype[np.void]) -> bytes:
    return json.dumps(dtype.descr, separators=(",", ":")).encode()


@cache
def _described(description: bytes) -> np.dtype[np.void]:
    return descr_to_dtype(json.loads(description))
