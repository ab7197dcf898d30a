"""Optimise a kernel and all its steps once, as one program, and let kernels share machine code.

numba optimises every function, and makes machine code of it, together with all that it calls. So a step
six calls deep is compiled seven times. Here a step stops at LLVM's intermediate code, which its kernel
gathers, and a shared step is only named. This uses private parts of numba: with a version that it does not
know, `SUPPORTED` is false, and numba compiles in its own slower way.
"""

import hashlib
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from numba import types, version_info
from numba.core.codegen import JITCodeLibrary, ll
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

SUPPORTED = (0, 61) <= version_info.short < (0, 69)


class _Shared(NamedTuple):
    """numba's name for a function differs from process to process, so callers use a `lasting_name`."""

    name: str
    lasting_name: str
    load: Callable[[], None]


_shared: dict[Any, _Shared] = {}


def share(module: str, name: str, kinds: tuple[Any, ...]) -> None:
    """Compile or load a shared step for arguments of these `kinds`, and tell the linker where it lies."""
    dispatcher = getattr(import_module(module), name)
    dispatcher.compile(kinds)
    library, own_name = dispatcher.overloads[kinds].library, dispatcher.overloads[kinds].fndesc.mangled_name
    if library not in _shared:
        lasting_name = f"{module}.{name}.{hashlib.sha256(str(kinds).encode()).hexdigest()[:16]}"
        ll.add_symbol(lasting_name, library.get_pointer_to_function(own_name))
        _shared[library] = _Shared(own_name, lasting_name, partial(share, module, name, kinds))


class _Library(JITCodeLibrary):  # type: ignore[misc]
    loads: list[Callable[[], None]]
    """What numba must call before it loads this code from the cache."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _gather(self, module: Any) -> list[Any]:
        """Link into `module` each step that this code leads to, and return the other libraries on the way."""
        reached, names = list(dict.fromkeys(self._linking_libraries)), set()
        for library in reached:
            if isinstance(library, _StepLibrary):
                reached += [new for new in dict.fromkeys(library._linking_libraries) if new not in reached]
                names |= {function.name for function in library.get_defined_functions()}
                module.link_in(library._final_module, preserve=True)
        for function in module.functions:
            if function.name in names:
                function.linkage = "internal"
        return [library for library in reached if not isinstance(library, _StepLibrary)]


class _StepLibrary(_Library):
    """One step as numba wrote it. Without machine code, it has no address and no environment to fill in."""

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that is plain numba, such as a test's: the step with all that it calls."""
        if self._shared_module is None:
            module = self._final_module.clone()
            for library in self._gather(module):
                module.link_in(library._get_module_for_linking(), preserve=True)
            for function in self.get_defined_functions():
                module.get_function(function.name).linkage = "linkonce_odr"
            self._shared_module: Any = module
        return self._shared_module

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> "_StepLibrary":
        return self

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _KernelLibrary(_Library):
    def finalize(self) -> None:
        others = self._gather(self._final_module)
        self._linking_libraries = [library for library in others if library not in _shared]
        for shared in filter(None, map(_shared.get, others)):
            self._final_module.get_function(shared.name).name = shared.lasting_name
            self.loads.append(shared.load)
        super().finalize()

    def _optimize_final_module(self) -> None:
        """One round of optimisation, where numba has two."""
        passes = self._codegen._module_pass_manager()
        passes, *builder = passes if isinstance(passes, tuple) else [passes]  # numba 0.61 has no builder
        passes.run(self._final_module, *builder)


class _Kinds(tuple[Any, ...]):
    """The types of arguments. numba describes them before each pass, which for a large record is slow."""

    def __str__(self) -> str:
        return f"{len(self)} arguments"


_numbas_call_type = types.Function.get_call_type
_call_types: dict[tuple[Any, ...], Any] = {}


def _remembered_call_type(function: Any, context: Any, kinds: Any, named: Any) -> Any:
    """numba would search all its rules, several times over, for the type of every sum of two numbers."""
    is_builtin = getattr(function.typing_key, "__module__", None) in ("_operator", "builtins", "math")
    if named or not is_builtin or not all(isinstance(kind, types.Number | types.Boolean) for kind in kinds):
        return _numbas_call_type(function, context, kinds, named)
    if (key := (function, *kinds)) not in _call_types:
        _call_types[key] = _numbas_call_type(function, context, kinds, named)
    return _call_types[key]


class StepCompiler(Compiler):  # type: ignore[misc]
    library_class: type[_Library] = _StepLibrary

    def compile_extra(self, function: Any) -> Any:
        library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        library.loads, self.state.library = self.state.reload_init, library
        self.state.args = _Kinds(self.state.args)
        # Only for as long as this takes, during which numba's lock keeps other compilations out.
        before, types.Function.get_call_type = types.Function.get_call_type, _remembered_call_type
        try:
            return super().compile_extra(function)
        finally:
            types.Function.get_call_type = before

    def define_pipelines(self) -> Any:
        """Code that makes no arrays has no comprehensions to inline, and no array expressions to fuse."""
        [pipeline] = super().define_pipelines()
        if not self.state.flags.nrt:
            needless = InlineClosureLikes, NopythonRewrites
            pipeline.passes = [each for each in pipeline.passes if each[0] not in needless]
            pipeline.finalize()
        return [pipeline]


class KernelCompiler(StepCompiler):
    library_class = _KernelLibrary
