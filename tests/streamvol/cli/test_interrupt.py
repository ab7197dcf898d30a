import os
import signal
import subprocess

import pytest

from tests.support.cli import PROGRAM
from tests.support.daemon import until


@pytest.mark.slow
@pytest.mark.parametrize("command", ["replay", "estimate", "demo"])
def test_ctrl_c_ends_the_wait_for_a_silent_pipe(command, tmp_path):
    with subprocess.Popen(
        [*PROGRAM, command, "-"],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"TMPDIR": str(tmp_path)},
    ) as process:
        try:
            # More than a pipe holds, so the write returns only once the program is reading.
            process.stdin.write(b"1700000000,100\n" * 100_000)
            process.stdin.flush()
            until(lambda: any(copy.stat().st_size for copy in tmp_path.glob("streamvol-*")))
            process.send_signal(signal.SIGINT)
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                # Python swallows a Ctrl-C that lands in a finaliser. A blocked read would swallow every one.
                process.send_signal(signal.SIGINT)
            assert process.wait(120) == 130
        finally:
            process.kill()
        assert b"Fatal" not in process.stderr.read()
    assert not list(tmp_path.glob("streamvol-*"))
