import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from functools import partial

import pytest
from distributed import Client

from streamvol import StreamvolError
from streamvol.runners.backfill.workers import local_workers
from tests.support.backfill import assert_equals_one_replay, daily_files
from tests.support.cli import PROGRAM, assert_refused, free_port, streamvol
from tests.support.daemon import until
from tests.support.replay import ticks_of

DAYS = 45


@pytest.fixture(scope="module")
def ticks():
    return ticks_of("A", "B", "C", "D", ticks=1_000, days=range(DAYS))


@contextmanager
def running(*command):
    """A process in a group of its own, none of which outlives the block."""
    with subprocess.Popen(
        list(map(str, command)), stderr=subprocess.PIPE, text=True, process_group=0
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def written(output):
    return len(list(output.glob("estimates/*/*/data.parquet")))


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_an_interrupted_backfill_resumes(tmp_path, ticks, how):
    daily_files(tmp_path, ticks)
    arguments = "backfill", tmp_path / "in", "--output", tmp_path / "out", "--workers", 2
    with running(*PROGRAM, *arguments) as process:
        until(lambda: written(tmp_path / "out") > 5)
        process.send_signal(how)
        # The workers share the pipe, so it ends only once they have gone too.
        assert "Traceback" not in process.communicate(timeout=60)[1]
    done = written(tmp_path / "out")
    assert done < 4 * DAYS

    (tmp_path / "in/bad.csv").write_text("no ticks here\n")
    result = streamvol(*arguments)
    assert result.returncode == 1
    assert "bad.csv" in result.stderr
    assert (
        f"read 0 of {DAYS + 1} files and wrote {4 * DAYS - done} symbol-days, with 1 failure" in result.stderr
    )
    assert_equals_one_replay(tmp_path / "out", ticks)
    assert not list((tmp_path / "out/_backfill/drafts").iterdir())


def test_a_task_that_kills_its_process_fails_alone():
    with local_workers(1) as submit:
        fatal, fine = submit(partial(os._exit, 1)), submit(partial(pow, 2, 10))
        with pytest.raises(StreamvolError, match="died 3 times"):
            fatal.result()
        assert fine.result() == 1024


@pytest.mark.slow
def test_a_dask_cluster_survives_a_worker_and_reports_a_lost_scheduler(tmp_path, ticks):
    daily_files(tmp_path, ticks)
    port, output = free_port(), tmp_path / "out"
    address = f"tcp://127.0.0.1:{port}"
    dask = sys.executable, "-m", "dask"
    loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    with ExitStack() as stack:
        start = lambda *command: stack.enter_context(running(*command))  # noqa: E731
        scheduler = start(*dask, "scheduler", *loopback, "--port", port)
        alone = "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path
        workers = [start(*dask, "worker", address, *loopback, *alone) for _ in range(2)]
        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        victim = next(name for name, pid in client.run(os.getpid).items() if pid == workers[0].pid)

        backfill = start(*PROGRAM, "backfill", tmp_path / "in", "--output", output, "--scheduler", address)
        until(lambda: written(output) > 5 and client.processing()[victim])
        workers[0].kill()
        assert written(output) < 4 * DAYS
        summary = backfill.communicate(timeout=200)[1]
        assert backfill.returncode == 0, summary
        assert len(client.nthreads()) == 1

        client.close()
        again = tmp_path / "again"
        backfill = start(*PROGRAM, "backfill", tmp_path / "in", "--output", again, "--scheduler", address)
        until(lambda: any(again.glob("_backfill/ticks/*")))
        scheduler.kill()
        complaint = backfill.communicate(timeout=200)[1]
        assert (backfill.returncode, complaint.count("\n")) == (2, 1), complaint
        assert "lost the Dask scheduler" in complaint
    assert_equals_one_replay(output, ticks)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["missing.csv"], "no such file"),
        (["in", "--method", "best"], "hindsight"),
        (["in", "--scheduler", "carrier-pigeon://127.0.0.1:1"], "tcp://HOST:PORT"),
    ],
)
def test_a_mistake_gets_one_line(tmp_path, arguments, words):
    daily_files(tmp_path, ticks_of("A", ticks=10))
    assert_refused(streamvol("backfill", *arguments, "--output", "out", cwd=tmp_path), words)
    assert not (tmp_path / "out").exists()
