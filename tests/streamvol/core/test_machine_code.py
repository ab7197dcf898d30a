import re
import runpy
import sys
from importlib import import_module
from pathlib import Path
from types import CodeType, ModuleType

import numba
import pytest
from numba.extending import is_jitted

import streamvol
from streamvol.core import machine_code


def forget():
    for remembered in vars(machine_code).values():
        if hasattr(remembered, "cache_clear"):
            remembered.cache_clear()


@pytest.fixture
def run(tmp_path, monkeypatch):
    """As in a new process: a kernel's result, and whether it had to be compiled."""
    (tmp_path / "stage").mkdir()
    monkeypatch.setattr(machine_code, "SHIPPED", tmp_path / "shipped")
    monkeypatch.setattr(machine_code, "_OWN_CACHE", tmp_path / "own")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setitem(sys.modules, "scaling", ModuleType("scaling"))

    def run(value=7, factor=2):
        forget()
        (tmp_path / "stage/factor.py").write_text(f"FACTOR = {factor}")
        (path := tmp_path / "stage/scaling.py").write_text(
            "from streamvol.core.compiling import kernel\n@kernel\ndef scale(x): return FACTOR * x"
        )
        scale = runpy.run_path(str(path), run_name="scaling")["scale"]
        scale.py_func.__globals__.update(FACTOR=factor, __name__="scaling")
        return scale(value), bool(scale.stats.cache_misses)

    yield run
    forget()


@pytest.fixture
def shipped(run, monkeypatch):
    with monkeypatch.context() as build:
        build.setattr(numba.config, "CACHE_DIR", str(machine_code.SHIPPED))
        build.setattr(numba.config, "CPU_NAME", machine_code.portable_processor())
        build.setattr(numba.config, "CPU_FEATURES", "")
        assert run() == (14, True)


def test_shipped_code_serves_another_model_of_processor(run, shipped, monkeypatch):
    monkeypatch.setattr(machine_code.binding, "get_host_cpu_name", lambda: "another")
    assert run() == (14, False)


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (machine_code, "portable_processor", lambda: "older"),
        (machine_code.binding, "llvm_version_info", (1, 0, 0)),
        (sys.implementation, "cache_tag", "cpython-399"),
        (numba, "__version__", "0.1.0"),
        (numba.config, "CPU_NAME", "chosen"),
        (numba.config, "BOUNDSCHECK", 1),
    ],
)
def test_code_for_another_machine_or_version_is_never_loaded(run, shipped, monkeypatch, owner, name, value):
    monkeypatch.setattr(owner, name, value)
    assert [run(), run()] == [(14, True), (14, False)]


def test_a_processor_that_lacks_one_instruction_is_of_another_family(monkeypatch):
    features = ",".join(f"+{name}" for name in machine_code._X86_64_V3.split())
    for own, family in (features, "x86-64-v3"), (features.replace("+bmi2", "-bmi2"), "generic"):
        monkeypatch.setattr(machine_code, "_features", lambda own=own: own)
        assert machine_code.portable_processor() == family


def test_other_types_and_an_edit_beside_the_kernel_get_code_of_their_own(run, shipped):
    assert [run(0.25), run(factor=3), run(0.25), run()] == [
        (0.5, True),
        (21, True),
        (0.5, False),
        (14, False),
    ]


def test_a_damaged_file_is_compiled_anew(run, shipped, tmp_path):
    for folder in "shipped", "chosen":
        [path] = (tmp_path / folder).glob("*/*")
        path.write_bytes(path.read_bytes()[:1000])
        assert [run(), run()] == [(14, True), (14, False)]


def test_without_a_folder_to_write_to_each_run_compiles(run, tmp_path):
    for name in "chosen", "own", "user":
        (tmp_path / name).touch()
    assert [run(), run()] == [(14, True), (14, True)]
    assert machine_code.cache_home() is None


@pytest.mark.parametrize(("folder", "kept"), [("own", 1), ("shipped", 1), ("chosen", 2)])
def test_only_the_packages_own_folders_are_tidied(run, tmp_path, monkeypatch, folder, kept):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "" if folder == "own" else str(tmp_path / folder))
    (neighbour := tmp_path / folder / "kernels-other-0123").mkdir(parents=True)
    assert [run(factor=2), run(factor=3)] == [(14, True), (21, True)]
    assert len(list((tmp_path / folder).glob("kernels-stage-*"))) == kept
    assert neighbour.exists()


def names_in(code):
    inner = (names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def called_by(function):
    names = names_in(function.__code__)
    values = [function.__globals__.get(name) for name in names]
    values += [vars(value).get(name) for value in values if isinstance(value, ModuleType) for name in names]
    return {value.py_func for value in values if is_jitted(value)}


def test_no_kernel_calls_a_step_whose_edit_would_go_unnoticed():
    package, unnoticed, calls = Path(streamvol.__file__).parent, set(), 0
    for path in package.rglob("*.py"):
        if not re.search(r"core\.compiling import", path.read_text()):
            continue
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")
        watched = {str(source) for source in machine_code.sources(path.parent)}
        own = (each.py_func for each in vars(import_module(name)).values() if is_jitted(each))
        reached = [function for function in own if function.__module__ == name]
        for function in reached:
            reached += called_by(function) - set(reached)
        calls += len(reached)
        unnoticed |= {(name, each.__name__) for each in reached if each.__code__.co_filename not in watched}
    assert calls > 500
    assert unnoticed == set()
