import subprocess
import sys

import pytest

PROGRAM = """
import re
from importlib import import_module
from pathlib import Path

import streamvol
from streamvol.cli.commands.compile import compile

compile()
package = Path(streamvol.__file__).parent
for path in package.rglob("*.py"):
    for name in re.findall(r"^@(?:brief_)?kernel.*\\ndef (\\w+)", path.read_text(), re.MULTILINE):
        module = import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
        print("kernel", name, "ready" if getattr(module, name).signatures else "missing")
"""


@pytest.mark.slow
def test_compile_leaves_no_kernel_out():
    lines = subprocess.check_output([sys.executable, "-c", PROGRAM], text=True).splitlines()
    assert "kernel take_tick ready" in lines
    assert [line for line in lines if line.endswith("missing")] == []
