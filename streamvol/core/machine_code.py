"""Where kernels' machine code is kept: in the package, if its build compiled them, and else in a cache.

A file's path names all that its code depends on: the source, the types of the arguments, the versions and the
processor. So code that does not fit is never opened, and any number of processes can fill one folder.
"""

import hashlib
import os
import pickle
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba
from llvmlite import binding
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from streamvol.core.user_cache import user_cache

_PACKAGE = Path(__file__).parents[1]
_LIVE = _PACKAGE / "estimators/live"
_OWN_CACHE = _PACKAGE / "__pycache__"
SHIPPED = _PACKAGE / "compiled"
"""What `hatch_build.py` compiled."""

_COMMON_SOURCES = ("core/*.py", "estimators/asve/*.py", "estimators/live/**/*.py")
_X86_64_V3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"


class KernelCache:
    """Stands in for numba's cache of one kernel, which has one folder and serves one model of processor."""

    def __init__(self, function: Callable[..., object]) -> None:
        source = Path(function.__code__.co_filename)
        self._kernel = f"{source.stem}.{function.__name__}"
        self._folder = _folder_name(source.parent)

    @property
    def cache_path(self) -> Path | None:
        return _writable_folder(self._folder, numba.config.CACHE_DIR)

    def load_overload(self, kinds: tuple[Any, ...], context: Any) -> Any:
        """The compiled kernel for arguments of these `kinds`, or None."""
        if shipped := _load(SHIPPED / self._folder / self._file(kinds, _shipped_target()), context):
            return shipped
        return self.cache_path and _load(self.cache_path / self._file(kinds, _own_target()), context)

    def save_overload(self, kinds: tuple[Any, ...], compiled: Any) -> None:
        if not self.cache_path or compiled.library.has_dynamic_globals:  # addresses of this process
            return
        draft = self.cache_path / f"{uuid4().hex}.tmp"
        with suppress(OSError):  # a full disk only costs the next run its time
            try:
                self.cache_path.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(pickle.dumps(compiled._reduce()))
                draft.replace(self.cache_path / self._file(kinds, _own_target()))
            finally:
                draft.unlink(missing_ok=True)

    def _file(self, kinds: tuple[Any, ...], target: str) -> str:
        return f"{self._kernel}-{_digest(str(kinds).encode())}.{target}"


def _load(path: Path, context: Any) -> Any:
    with suppress(Exception):  # a file that is missing or damaged is compiled anew
        parts = pickle.loads(path.read_bytes())
        rtsys.initialize(context)  # numba would import all of its compiler, which takes half a second
        return CompileResult._rebuild(context, *parts)
    return None


def is_shipped() -> bool:
    """Whether the package came with code for this source, these versions and this processor."""
    return any((SHIPPED / _folder_name(_LIVE)).glob(f"*.{_shipped_target()}"))


def cache_home() -> Path | None:
    """Where newly compiled code is kept, or None if each run has to compile it anew."""
    folder = _writable_folder(_folder_name(_LIVE), numba.config.CACHE_DIR)
    return folder.parent if folder else None


def portable_processor() -> str:
    """LLVM's name for a wide family of processors that this one belongs to."""
    return (
        "x86-64-v3" if {f"+{name}" for name in _X86_64_V3.split()} <= {*_features().split(",")} else "generic"
    )


def _features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on every system
        return ""


@cache
def _shipped_target() -> str:
    return _target(portable_processor(), "")


@cache
def _own_target() -> str:
    return _target(binding.get_host_cpu_name(), _features())


def _target(processor: str, features: str) -> str:
    """A name for all that shapes machine code, besides the source. numba's settings come first."""
    config = numba.config
    processor = config.CPU_NAME or processor
    features = features if config.CPU_FEATURES is None else config.CPU_FEATURES
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    compiler = numba.__version__, binding.llvm_version_info, binding.get_process_triple()
    options = bool(config.ENABLE_AVX), bool(config.BOUNDSCHECK), int(config.OPT)
    return _digest(str((processor, features, python, compiler, options)).encode())


def sources(home: Path) -> list[Path]:
    """All that a kernel in the folder `home` may draw on."""
    return sorted({*home.glob("*.py"), *(path for kind in _COMMON_SOURCES for path in _PACKAGE.glob(kind))})


@cache
def _folder_name(home: Path) -> str:
    """By the source's content, so that an edit to any step shows, and a moved installation keeps its code."""
    return f"kernels-{home.name}-{_digest(b''.join(path.read_bytes() for path in sources(home)))}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@cache
def _writable_folder(name: str, chosen: str) -> Path | None:
    """In the first place that can be written to."""
    for base in filter(None, (chosen, str(_OWN_CACHE), str(user_cache()))):
        folder = Path(base, name)
        with suppress(OSError):
            is_new = not folder.exists()
            folder.mkdir(parents=True, exist_ok=True)
            if is_new and folder.parent in (_OWN_CACHE, SHIPPED):
                _remove_outdated(folder)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _remove_outdated(folder: Path) -> None:
    """Only inside the package: the other places may serve several installations."""
    for other in folder.parent.glob("kernels-*"):
        if other != folder and other.name.rpartition("-")[0] in ("kernels", folder.name.rpartition("-")[0]):
            shutil.rmtree(other, ignore_errors=True)
