"""The build's hook, on a copy of the project whose `compile` has one small kernel to do."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
ONE_KERNEL = """
def compile():
    import numpy as np
    from streamvol.studies.processes import heston_variance

    heston_variance(np.ones(2), np.ones(2), np.ones(2), 1.0)
    print("compiled" if heston_variance.stats.cache_misses else "loaded")
"""


@pytest.fixture
def project(tmp_path):
    leftovers = shutil.ignore_patterns("compiled", "__pycache__")
    for name in "streamvol", "connectors", "replay":
        shutil.copytree(ROOT / name, tmp_path / "project" / name, ignore=leftovers)
    for name in "pyproject.toml", "hatch_build.py", "README.md", "LICENSE":
        shutil.copy(ROOT / name, tmp_path / "project")
    (tmp_path / "project/streamvol/cli/commands/compile.py").write_text(ONE_KERNEL)
    return tmp_path / "project"


def python(folder, program, **environment):
    command = sys.executable, "-c", program
    return subprocess.check_output(command, cwd=folder, env=os.environ | environment, text=True).split()[-1]


def build(project, kind):
    program = f"import hatchling.build; print(hatchling.build.build_{kind}('dist'))"
    return project / "dist" / python(project, program)


def first_run(site):
    program = "from streamvol.cli.commands.compile import compile; compile()"
    return python(site, program, NUMBA_CACHE_DIR=str(site.with_suffix(".cache")))


def test_a_wheel_from_the_sdist_brings_its_code_and_says_so_in_its_tags(project, tmp_path):
    shutil.unpack_archive(build(project, "sdist"), tmp_path / "sdist", filter="data")
    [source] = (tmp_path / "sdist").iterdir()
    wheel = build(source, "wheel")
    assert f"-cp3{sys.version_info.minor}-" in wheel.name
    assert not wheel.name.endswith("-any.whl")
    assert not (source / "streamvol/compiled").exists()
    shutil.unpack_archive(wheel, tmp_path / "site", "zip")
    assert first_run(tmp_path / "site") == "loaded"


def test_an_editable_install_has_its_code_until_an_edit(project):
    build(project, "editable")
    assert first_run(project) == "loaded"
    with (project / "streamvol/studies/processes.py").open("a") as source:
        source.write("# edited\n")
    assert first_run(project) == "compiled"


def test_a_build_that_cannot_compile_gives_a_plain_wheel_that_works(project, tmp_path):
    (project / "streamvol/compiled").mkdir()
    (project / "streamvol/compiled/leftover").touch()
    failing = ONE_KERNEL + "    assert 'NUMBA_CPU_NAME' not in __import__('os').environ\n"
    (project / "streamvol/cli/commands/compile.py").write_text(failing)
    wheel = build(project, "wheel")
    assert wheel.name.endswith("-py3-none-any.whl")
    shutil.unpack_archive(wheel, tmp_path / "site", "zip")
    assert not (tmp_path / "site/streamvol/compiled").exists()
    assert first_run(tmp_path / "site") == "compiled"
