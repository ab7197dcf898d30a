"""Compile kernels with numba. `machine_code` keeps them on disk.

No kernel uses fast-math: results must not depend on how a loop is split.
"""

import gc
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding, ir
from numba.core import event
from numba.core.imputils import lower_constant
from numba.extending import intrinsic, models, register_model, typeof_impl

from streamvol.core import linking
from streamvol.core.machine_code import KernelCache
from streamvol.core.records import Record

F = TypeVar("F", bound=Callable[..., object])
R = TypeVar("R", bound=Record)

_STEP: dict[str, Any] = {"no_cpython_wrapper": True, "_nrt": False}  # no counting of references to arrays


def kernel(function: F) -> F:
    """Compile `function` on its first call from Python, unless its machine code can be loaded."""
    return cast(F, _cached(_jit(function, linking.KernelCompiler, nogil=True)))


def brief_kernel(function: F) -> F:
    """A `kernel` that is over so soon that letting other threads run would cost more than its work."""
    return cast(F, _cached(_jit(function, linking.KernelCompiler)))


def step(function: F) -> F:
    """A part of a kernel. Only compiled code calls it, and it makes no arrays."""
    return cast(F, _jit(function, linking.StepCompiler, **_STEP))


def array_step(function: F) -> F:
    """A `step` that may make arrays, and so has to count the references to all that it touches."""
    return cast(F, _jit(function, linking.StepCompiler, no_cpython_wrapper=True))


def hot_step(function: F) -> F:
    """A `step` that runs so often that it is copied into its callers."""
    return cast(F, _jit(function, linking.StepCompiler, forceinline=True, **_STEP))


def shared_step(function: F) -> F:
    """A large `step` of several kernels. It is compiled and cached alone, and they all call that code."""
    if not linking.SUPPORTED:
        return step(function)
    share = partial(linking.share, function.__module__, function.__name__)
    return cast(F, _cached(_jit(function, linking.KernelCompiler, share, **_STEP)))


def _jit(function: Any, compiler: type, prepare: Callable[[Any], None] | None = None, **options: Any) -> Any:
    # What is not set here, numba takes over from whichever caller comes first.
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": False, "_nrt": True} | options
    if not linking.SUPPORTED:
        return numba.njit(**options)(function)
    compiled = numba.njit(pipeline_class=compiler, **options)(function)
    numbas_template = compiled.get_call_template

    def template(kinds: Any, named: Any) -> Any:
        # numba would compile the function again for each constant that it is called with.
        kinds = tuple(map(numba.types.unliteral, kinds))
        if prepare:
            prepare(kinds)
        return numbas_template(kinds, named)

    compiled.get_call_template = template
    return compiled


def _cached(compiled: Any) -> Any:
    function = compiled.py_func
    if Path(function.__code__.co_filename).is_file() and not function.__closure__:  # the source tells all
        compiled._cache = KernelCache(function)
    return compiled


def record_at(kind: type[R]) -> Callable[[int], R]:
    """For compiled code: a function from an address to the record of this kind that lies there."""
    record = numba.from_dtype(kind.dtype)

    def point(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(record))

    return cast(Callable[[int], R], intrinsic(lambda _, address: (record(address), point)))


def read_at_run_time(record: R) -> R:
    """Let kernels use `record` as a global, and see changes to it. numba would freeze its values into them.

    It must be the only one of its class, and live as long as the process.
    """
    symbol, plain = f"streamvol.{type(record).__name__}", numba.from_dtype(record.dtype)
    binding.add_symbol(symbol, record.rows.ctypes.data)

    class Linked(numba.types.Record):  # type: ignore[misc]
        pass

    fields = [(name, {"type": field.type, "offset": field.offset}) for name, field in plain.fields.items()]
    linked = Linked(fields, plain.size, plain.aligned)
    register_model(Linked)(models.RecordModel)
    typeof_impl.register(type(record))(lambda *_: linked)

    def address(context: Any, builder: Any, *_: Any) -> Any:
        module, kind = builder.module, context.get_data_type(linked)
        return module.globals.get(symbol) or ir.GlobalVariable(module, kind, symbol)

    lower_constant(Linked)(address)
    return record


def entry_point(function: F, *example: object) -> F:
    """The machine code of a kernel for arguments like `example`. Calls skip numba's check of their types."""
    return cast(F, cast(Any, function).compile(tuple(numba.typeof(value) for value in example)))


class _Compilations(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, and keeps the garbage collector from going over the compiler's objects."""

    said = False
    paused_for: Any = None

    def on_start(self, compilation: Any) -> None:
        if not compilation.data["dispatcher"].py_func.__module__.startswith("streamvol."):
            return
        if gc.isenabled():
            self.paused_for = compilation.data["dispatcher"]
            gc.disable()
        if not self.said:
            self.said = True
            logging.getLogger("streamvol").warning(
                "compiling the estimator for this machine: some seconds now, and cached for later runs"
            )

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _Compilations())
