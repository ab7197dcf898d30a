"""The decorator that compiles kernels with numba and caches them on disk."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., object])


def kernel(function: F) -> F:
    """Compile `function` on first use. No fast-math: results must not depend on how loops are split."""
    return cast(F, numba.njit(cache=True, error_model="numpy", nogil=True)(function))
