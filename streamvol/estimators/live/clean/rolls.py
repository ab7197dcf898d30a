"""The splits and rolls that a user named, as compiled code sees them."""

from streamvol.core.compiling import record_at, step
from streamvol.core.inputs import Times
from streamvol.core.records import Record


class Rolls(Record):
    """Where the times lie in this process, in order. It is not saved."""

    address: int
    count: int


class _Roll(Record):
    time_ns: int


_roll_at = record_at(_Roll)
_ROLL_BYTES = _Roll.dtype.itemsize


def attach(rolls: Rolls, time_ns: Times) -> None:
    """The caller keeps `time_ns` alive for as long as the state may be used."""
    rolls.address, rolls.count = time_ns.ctypes.data, len(time_ns)


@step
def any_between(rolls: Rolls, after_ns: int, until_ns: int) -> bool:
    """Whether one comes after the first time, and not after the second."""
    low, high = 0, rolls.count
    while low < high:
        middle = (low + high) // 2
        if _roll_at(rolls.address + middle * _ROLL_BYTES).time_ns <= after_ns:
            low = middle + 1
        else:
            high = middle
    return low < rolls.count and _roll_at(rolls.address + low * _ROLL_BYTES).time_ns <= until_ns
