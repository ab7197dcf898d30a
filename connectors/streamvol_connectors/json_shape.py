"""The shape of JSON text, found without parsing it: parsed, `[[],[],...]` takes 25 times its length."""

from typing import NamedTuple

import numpy as np

from streamvol_connectors.limits import MAX_NESTING

_BLOCK_BYTES = 64 * 1024
_NOT_PUNCTUATION = bytes(set(range(256)) - set(b'"[]{},'))
_DEPTH_STEP = np.zeros(256, np.int8)
_DEPTH_STEP[list(b"[{")], _DEPTH_STEP[list(b"]}")] = 1, -1


class Shape(NamedTuple):
    """An empty array or object counts as holding one value."""

    depth: int
    members: int
    """The values directly within the outermost array or object."""
    values: int
    """The values within it at any depth."""


def json_shape(text: bytes) -> Shape:
    """Measure `text`, in memory that does not depend on what it holds."""
    marks = text.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_PUNCTUATION)
    # Two quotes in a row do not change what is within a string, and most strings leave no more than that.
    codes = np.frombuffer(marks.replace(b'""', b""), np.uint8)
    deepest = members = values = depth = 0
    in_string = False
    for start in range(0, len(codes), _BLOCK_BYTES):
        block = codes[start : start + _BLOCK_BYTES]
        quoted = np.logical_xor.accumulate(block == ord('"')) ^ in_string
        steps = _DEPTH_STEP[block] * ~quoted
        depths = depth + steps.cumsum()
        opens_value = (steps > 0) | ((block == ord(",")) & ~quoted)
        values += int(np.count_nonzero(opens_value))
        members += int(np.count_nonzero(opens_value & (depths == 1)))
        deepest, depth, in_string = max(deepest, int(depths.max())), int(depths[-1]), bool(quoted[-1])
    return Shape(deepest, members, values)


def too_deep(text: bytes, siblings: int = 1) -> bool:
    """Whether `text` nests deeper than `MAX_NESTING`.

    If it is known to hold `siblings` objects side by side, counting brackets nearly always settles it.
    """
    if len(text) < 4096:
        openers = text.count(b"{") + text.count(b"[")
    else:  # Setting this bit turns "[" into "{", and numpy counts ten times as fast.
        openers = int(np.count_nonzero((np.frombuffer(text, np.uint8) | 0x20) == ord("{")))
    return openers - (siblings - 1) > MAX_NESTING and json_shape(text).depth > MAX_NESTING
