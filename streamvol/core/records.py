"""State of a fixed size, declared once: mypy checks its fields, kernels read it, and numpy saves it.

    class Ring(Record):
        head: int
        values: Annotated[Array[float], 16]

`Ring.dtype` is the numpy record, and compiled code sees the same attributes as Python does.
"""

from functools import cached_property
from typing import Any, ClassVar, Protocol, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
_STORED_AS = {int: "<i8", bool: "<i8", float: "<f8"}


class Array(Protocol[T]):
    """A numpy array whose items mypy knows. In a field, `Annotated` gives its shape, and any other dtype."""

    def __getitem__(self, at: Any, /) -> T: ...
    def __setitem__(self, at: Any, value: T, /) -> None: ...
    def __len__(self) -> int: ...


class Record:
    """In Python, a view of `rows`: an array of one record, by default a new one of zeros."""

    dtype: ClassVar[np.dtype[np.void]]

    def __init__(self, rows: NDArray[np.void] | None = None) -> None:
        self.rows = np.zeros(1, self.dtype) if rows is None else rows

    def __init_subclass__(cls) -> None:
        columns = []
        for name, hint in cls.__annotations__.items():
            kind, *notes = get_args(hint) if hasattr(hint, "__metadata__") else [hint]
            shape = tuple(note for note in notes if isinstance(note, int))
            kind = get_args(kind)[0] if shape else kind
            stored = [note for note in notes if isinstance(note, np.dtype)]
            columns.append((name, stored[0] if stored else _STORED_AS.get(kind) or kind.dtype, shape))
            setattr(cls, name, _accessor(cls, name, kind, shape))
        cls.dtype = np.dtype(columns, align=True)


def _accessor(owner: type, name: str, kind: Any, shape: tuple[int, ...]) -> Any:
    def write(self: Record, value: Any) -> None:
        self.rows[name] = value

    if kind in _STORED_AS and not shape:
        return property(lambda self: kind(self.rows[name].item()), write)
    if not (isinstance(kind, type) and issubclass(kind, Record)):
        return property(lambda self: self.rows[name][0], write)
    if shape:
        return property(lambda self: [kind(self.rows[name][:, i]) for i in range(shape[0])])
    part = cached_property(lambda self: kind(self.rows[name]))
    part.__set_name__(owner, name)
    return part


def clear(*records: Record) -> None:
    for record in records:
        bytes_of(record.rows).fill(0)


def bytes_of(rows: NDArray[np.void]) -> NDArray[np.uint8]:
    """A view of one record. numpy copies a record field by field, and its bytes far faster."""
    return rows.view(np.uint8)


def tiled(rows: NDArray[np.void], count: int) -> NDArray[np.void]:
    """`np.tile`, by bytes."""
    return np.frombuffer(bytearray(rows.tobytes()) * count, rows.dtype)


def fields_of(state: NDArray[Any], path: str = "") -> dict[str, NDArray[Any]]:
    """A view of each array of plain numbers in a record, by paths such as "filter.order.time_ns"."""
    if state.dtype.names is None:
        return {path[1:]: state}
    parts = (fields_of(state[name], f"{path}.{name}") for name in state.dtype.names)
    return {path: values for part in parts for path, values in part.items()}
