"""`kill -9` at many seeded points, against a real mosquitto."""

import json
import os
import random
import select
import signal
import subprocess
import sys
from collections import deque
from contextlib import closing, contextmanager

import numpy as np
import pytest

import streamvol as sv
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.recording import Recording
from tests.support.cli import free_port
from tests.support.daemon import Client, Running, in_turn, library, market, part, pieces, until
from tests.support.doomed_daemons import STEPS
from tests.support.mosquitto import ROOMY, Mosquitto
from tests.support.state_fixture import open_state

pytestmark = pytest.mark.slow

KILLS = 30
TICKS = 15_000


@contextmanager
def doomed_daemons(root, settings):
    command = [sys.executable, "-m", "tests.support.doomed_daemons", json.dumps(settings)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen(command, cwd=root, start_new_session=True, **pipes) as parent:
        try:
            assert parent.stdout.readline() == "ready\n"
            yield parent
        finally:
            os.killpg(parent.pid, signal.SIGKILL)


def ragged(batch, rng):
    """Messages of one tick, where neighbours can be alike in every byte, among longer ones."""
    start = 0
    while start < len(batch):
        size = rng.choice([1, 1, 1, 7, 40])
        yield part(batch, start, start + size)
        start += size


@pytest.mark.parametrize(("seed", "durability"), [(1, "power_loss"), (2, "process_death")])
def test_a_daemon_killed_again_and_again_ends_like_one_that_never_was(
    tmp_path, pytestconfig, seed, durability
):
    rng = random.Random(seed)
    markets = [market("A", TICKS, seed=seed), market("B/C", TICKS, seed=seed, numbered=False)]
    messages = deque(in_turn(*(list(ragged(batch, rng)) for batch in markets)))
    share = len(messages) // (KILLS + 1)
    state, record = tmp_path / "state", tmp_path / "record"

    with Mosquitto(tmp_path, *ROOMY) as mosquitto, Client(mosquitto.port) as client:
        flags = ["--broker", mosquitto.url, "--state-dir", state, "--record", record, "--pair", "A,B/C"]
        settings = {"broker": mosquitto.url, "state_dir": str(state), "record": str(record)}
        settings |= {"pairs": ["A,B/C"], "durability": durability, "log_level": "error"}
        fillers = 0

        def live_and_die(daemons, point, ticks):
            nonlocal fillers
            print(json.dumps(point), file=daemons.stdin)
            for start in range(0, len(ticks), 5):
                client.publish(*ticks[start : start + 5])
            # A third symbol keeps the daemon at work until its time comes.
            while not select.select([daemons.stdout], [], [], 0.01)[0]:
                client.publish(part(filler, fillers, fillers := fillers + 200))
            assert int(daemons.stdout.readline()) == -signal.SIGKILL

        filler = market("F", 2_000_000, jump_every=500)
        with doomed_daemons(pytestconfig.rootpath, settings) as daemons:
            live_and_die(daemons, ["acknowledge", 1, "after"], [])  # now the broker has its session
            for _ in range(KILLS):
                step, when = rng.choice(list(STEPS)), rng.choice(["before", "after", rng.random() / 100])
                call = rng.randint(1, {"outbox": 3, "checkpoint": 6}.get(step, 12))  # a start saves thrice
                live_and_die(daemons, [step, call, when], [messages.popleft() for _ in range(share)])
        until(lambda: client.status()["state"] == "offline", "for the will")
        client.publish(*messages)

        with Running(tmp_path, *flags) as daemon:
            for batch in markets:
                estimates, jumps = library(batch)
                client.await_estimate(estimates[-1])
                until(lambda: len(set(client.jumps(batch.symbol))) >= len(jumps), "for jumps")  # noqa: B023
                assert len(jumps) > 5
                assert set(client.jumps(batch.symbol)) == set(jumps)
                assert set(client.estimates(batch.symbol)) <= set(estimates)
            until(lambda: all(client.report(batch.symbol)["ticks"] == TICKS for batch in markets))
            assert daemon.stop() == 0

        pair = sv.SpotCovolatility("A", "B/C")
        for batch in in_turn(*(pieces(batch, 1_000) for batch in markets)):
            pair.update_many(batch.symbol, batch.time_ns, batch.price)
        published = client.heard["streamvol/covolatility/A/B%2FC"]
        until(
            lambda: (published[-1]["seq"], published[-1]["time_ns"]) == (pair.latest.seq, pair.latest.time_ns)
        )
        assert published[-1]["correlation"] == pair.latest.correlation
        assert not {"duplicate", "late"} & client.status()["drops"].keys()

    chunks = list(Recording(sorted(record.iterdir())).chunks())
    for batch in markets:
        recorded = np.concatenate([chunk.filter(symbol=batch.symbol)["price"].to_numpy() for chunk in chunks])
        np.testing.assert_array_equal(recorded, batch.price)


def test_what_the_embedded_broker_has_confirmed_survives_a_kill(tmp_path):
    day, port = market(), free_port()
    with Running(tmp_path, "--listen", port) as daemon, Client(port) as client:
        client.publish(*pieces(day, 10))
        daemon.stop(signal.SIGKILL)
    with closing(open_state(load_settings().state_path)) as durable:
        assert durable.engine.instruments["A"].ticks == len(day)
