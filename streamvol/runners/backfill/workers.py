"""Where tasks run: in local processes, or on a Dask cluster. Either runs a task again if its worker dies."""

import logging
import multiprocessing
import os
import signal
import threading
from asyncio import CancelledError
from collections.abc import Callable, Iterator
from concurrent.futures import Future, InvalidStateError, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from streamvol_connectors.errors import InputError, StreamvolError

Task = Callable[[], Any]
Submit = Callable[[Task], Future[Any]]

SMALL_JOB_BYTES = 16 * 2**20

_ATTEMPTS = 3
_CONNECT_SECONDS = 10


class ClusterLostError(StreamvolError):
    """The scheduler has gone, so no further task can run."""

    def __init__(self) -> None:
        super().__init__("lost the Dask scheduler; run the same command again to go on from here")


@contextmanager
def own_thread() -> Iterator[Submit]:
    """For a job of under `SMALL_JOB_BYTES`, which is done about as soon as other processes would start."""
    thread = ThreadPoolExecutor(1)
    try:
        yield thread.submit
    finally:
        thread.shutdown(cancel_futures=True)


@contextmanager
def local_workers(count: int | None) -> Iterator[Submit]:
    """Up to `count` processes, by default one a core. They end with the block, or with this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = count or cores
    context = multiprocessing.get_context("spawn")  # polars' threads do not survive a fork.
    lifeline, held_end = context.Pipe(duplex=False)
    # A death breaks a whole pool, so each process is a pool of its own, minded by one thread.
    pools: dict[int, ProcessPoolExecutor] = {}

    def attend(task: Task) -> Any:
        minder = threading.get_ident()
        for _ in range(_ATTEMPTS):
            if held_end.closed:
                break
            if minder not in pools:
                pools[minder] = ProcessPoolExecutor(1, context, _start, (lifeline, max(cores // count, 1)))
            try:
                return pools[minder].submit(task).result()
            except BrokenProcessPool:
                pools.pop(minder).shutdown()
        raise StreamvolError(f"its worker died {_ATTEMPTS} times; if memory ran out, give fewer --workers")

    minders = ThreadPoolExecutor(count)
    try:
        yield lambda task: minders.submit(attend, task)
    finally:
        held_end.close()
        minders.shutdown(cancel_futures=True)
        for pool in pools.values():
            pool.shutdown()
        lifeline.close()


@contextmanager
def dask_workers(address: str, warn: Callable[[str], None]) -> Iterator[Submit]:
    """The workers of a running Dask scheduler."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install streamvol with its extra: pip install '.[cluster]'"
        ) from None
    # Their tracebacks repeat what we report.
    for name in ("distributed", "distributed.client", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    # A client that could not start hangs in its finaliser. One that did start is closed below.
    connect: Any = type("Client", (Client,), {"__del__": lambda _: None})
    try:
        client = connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error}); give its address as tcp://HOST:PORT"
        ) from None
    with client:
        if not client.nthreads():
            warn(f"the scheduler at {address} has no workers yet; waiting for one")

        pending: set[Future[Any]] = set()
        ended = threading.Event()

        def fail(local: Future[Any], error: BaseException) -> None:
            with suppress(InvalidStateError):
                local.set_exception(error)

        def settle(local: Future[Any], remote: Any) -> None:
            try:
                local.set_result(remote.result())
            except (Exception, CancelledError) as error:
                fail(local, error if remote.status == "error" else ClusterLostError())

        def watch() -> None:
            """Dask may never call back about a task that it had in hand as the scheduler went."""
            while not ended.wait(1.0):
                for local in pending.copy() if client.status != "running" else ():
                    fail(local, ClusterLostError())

        def submit(task: Task) -> Future[Any]:
            if client.status != "running":
                raise ClusterLostError
            pending.add(local := Future[Any]())
            local.add_done_callback(pending.discard)
            client.submit(task, pure=False).add_done_callback(partial(settle, local))
            return local

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield submit
        finally:
            ended.set()


def _start(lifeline: Connection, threads: int) -> None:
    def watch() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    os.environ.setdefault("POLARS_MAX_THREADS", str(threads))
    threading.Thread(target=watch, daemon=True).start()
