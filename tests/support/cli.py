"""Run the program as a user does."""

import io
import socket
import subprocess
import sys
from contextlib import redirect_stderr
from unittest.mock import patch

import pytest

from streamvol.cli.commands import replay
from streamvol.cli.main import main

PROGRAM = [sys.executable, "-m", "streamvol"]


def streamvol(*arguments, **options):
    """Run a command to its end; the result has returncode, stdout and stderr."""
    command = [*PROGRAM, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def streamvol_here(*arguments):
    """The same in this process, which saves loading it. Standard output is left to pytest."""
    with (
        patch.object(sys, "argv", ["streamvol", *map(str, arguments)]),
        patch.object(replay, "_tune_process"),
        redirect_stderr(io.StringIO()) as errors,
        pytest.raises(SystemExit) as end,
    ):
        main()
    sys.stderr.write(errors.getvalue())
    return subprocess.CompletedProcess(arguments, end.value.code or 0, None, errors.getvalue())


def assert_refused(result, *words):
    """A user's mistake: status 2, and one line that holds every word."""
    assert result.returncode == 2, result.stderr
    assert len(result.stderr.strip().splitlines()) == 1, result.stderr
    for word in words:
        assert word in result.stderr


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
