"""The saved form of the market's parts: named arrays and plain facts, in numpy's checked archive."""

import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.records import fields_of
from streamvol_connectors.errors import InputError

VERSION = 1

State = dict[str, Any]
"""Each value is an array, a further `State` under a name that ends with a slash, or what JSON can hold."""


def pack(state: State) -> bytes:
    arrays: dict[str, Any] = {}

    def facts_of(part: Mapping[str, Any], path: str) -> dict[str, Any]:
        arrays.update({path + name: value for name, value in part.items() if isinstance(value, np.ndarray)})
        return {
            name: facts_of(value, path + name) if name.endswith("/") else value
            for name, value in part.items()
            if not isinstance(value, np.ndarray)
        }

    facts = json.dumps([VERSION, facts_of(state, "")]).encode()
    np.savez(file := io.BytesIO(), facts=np.frombuffer(facts, np.uint8), **arrays)
    return file.getvalue()


def unpack(saved: bytes) -> State:
    try:
        if damaged := zipfile.ZipFile(io.BytesIO(saved)).testzip():
            raise zipfile.BadZipFile(damaged)
        arrays = dict(np.load(io.BytesIO(saved)))
        version, state = json.loads(arrays.pop("facts").tobytes())
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError) as error:
        raise InputError("the saved correlations are damaged") from error
    if version > VERSION:
        raise InputError(f"the saved correlations have format {version}; upgrade streamvol to read them")
    for path, values in arrays.items():
        *parts, name = path.split("/")
        place = state
        for part in parts:
            place = place[part + "/"]
        place[name] = values
    return dict(state)


def records(stored: NDArray[np.void], dtype: np.dtype[np.void]) -> NDArray[np.void]:
    """Stored records as today's, field by name. A field that they lack is zero."""
    places = fields_of(rows := np.zeros(len(stored), dtype))
    for path, values in fields_of(stored).items():
        if path in places:
            places[path][...] = values
    return rows
