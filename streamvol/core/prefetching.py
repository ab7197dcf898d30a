"""A hint to the processor's cache, which numba does not offer."""

from collections.abc import Callable
from typing import Any, cast

import numba
from numba.core import cgutils
from numba.extending import intrinsic


def _prefetch(_: Any, address: Any) -> Any:
    def hint(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        pointer = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        # For writing, to be kept in every level of the cache, and data.
        values = [pointer, *map(cgutils.int32_t, (1, 3, 1))]
        kind = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [value.type for value in values])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind), values)

    return numba.void(address), hint


prefetch = cast(Callable[[int], None], intrinsic(_prefetch))
"""For compiled code: begin to fetch the memory at an address. A wrong address does no harm."""
