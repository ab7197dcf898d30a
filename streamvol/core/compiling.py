"""Compile kernels with numba, and keep them on disk.

No kernel uses fast-math: results must not depend on how a loop is split.
"""

import hashlib
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., object])

_PACKAGE = Path(__file__).parents[1]


def kernel(function: F) -> F:
    """Compile `function` on its first call from Python, or load it from the cache."""
    compiled = numba.njit(error_model="numpy", nogil=True)(function)
    if _Locator(function).get_cache_path():
        compiled._cache = _QuickCache(function)
    return cast(F, compiled)


def step(function: F) -> F:
    """A part of a kernel. Only compiled code calls it, so it compiles faster and needs no cache."""
    return cast(F, numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function))


def hot_step(function: F) -> F:
    """A `step` that runs so often that it is copied into its callers."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def record_at(dtype: Any) -> Callable[[int], Any]:
    """For compiled code: a function from an address to the record of `dtype` that lies there."""
    record = numba.from_dtype(dtype)

    def point(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(record))

    return cast(Callable[[int], Any], intrinsic(lambda _, address: (record(address), point)))


def entry_point(function: F, *example: object) -> F:
    """The machine code of a kernel for arguments like `example`. Calls skip numba's check of their types."""
    return cast(F, cast(Any, function).compile(tuple(numba.typeof(value) for value in example)))


@cache
def _cache_folder(home: Path, chosen: str) -> str:
    """The first place that can be written to, or "" if there is none.

    numba notices an edit to a kernel's own file, but not to the steps that it calls. So the folder is named
    after all the source that a kernel can draw on.
    """
    digest = hashlib.sha256()
    for path in sorted(
        {*home.glob("*.py"), *_PACKAGE.glob("estimators/live/*.py"), _PACKAGE / "core/events.py"}
    ):
        digest.update(path.read_bytes())
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    for base in filter(None, (chosen, f"{_PACKAGE}/__pycache__", f"{user}/streamvol")):
        folder = Path(base, f"kernels-{digest.hexdigest()[:16]}")
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return str(folder)
    return ""


class _Locator:
    """Tells numba where a kernel is kept: by the source's content, so a moved installation keeps it."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._home = Path(function.__code__.co_filename).parent

    @classmethod
    def from_function(cls, function: Callable[..., object], _: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return _cache_folder(self._home, numba.config.CACHE_DIR)

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_disambiguator(self) -> str:
        return self._home.name

    get_source_stamp = get_disambiguator  # the folder's name already changes with the source


class _CacheFiles(CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads machine code without first importing all of numba's compiler, which takes half a second."""

    _impl_class = _CacheFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # these parts of numba are private: if they change, its own way still works
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        return super().load_overload(signature, context)


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """Explains the wait, once."""

    said = False

    def on_start(self, compilation: Any) -> None:
        if not self.said and compilation.data["dispatcher"].py_func.__module__.startswith("streamvol."):
            self.said = True
            logging.getLogger("streamvol").warning(
                "compiling the estimator for this machine: some seconds now, and cached for later runs"
            )

    def on_end(self, compilation: Any) -> None:
        """The work that follows shows that it has ended."""


event.register("numba:compile", _FirstCompilation())
