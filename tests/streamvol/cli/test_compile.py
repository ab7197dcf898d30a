import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.cli import streamvol

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]


def test_compile_leaves_out_no_kernel_and_no_types_and_the_build_has_what_it_imports(tmp_path):
    command = sys.executable, "-m", "tests.support.kernel_census", tmp_path
    census = json.loads(subprocess.check_output(command, cwd=ROOT))
    assert census["ready"]["streamvol.estimators.live.kernel.take_tick"]
    assert [name for name, is_ready in census["ready"].items() if not is_ready] == []
    assert census["late"] == {}
    assert "numba" in census["imported"]
    assert runpy.run_path(str(ROOT / "hatch_build.py"))["NEEDLESS"].isdisjoint(census["imported"])


def test_the_command_says_where_the_code_is():
    result = streamvol("compile")
    assert result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr
    assert any(Path(result.stdout.splitlines()[-1].removeprefix("kept in ")).glob("kernels-live-*/kernel.*"))
