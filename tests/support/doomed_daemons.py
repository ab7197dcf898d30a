"""Run one daemon after another, each until SIGKILL. Forking spares each the seconds that imports take.

A line of input is `[step, call, when]`: the daemon kills itself "before" or "after" that call of that step,
or, if `when` is a number, that many seconds after it. A line of output says that it has died.
"""

import json
import os
import signal
import sys
import threading
from itertools import count

from streamvol.engine.engine import compile_kernels
from streamvol.runners.daemon.process import serve
from streamvol.runners.daemon.storage import checkpoints, durable_engine
from streamvol.runners.daemon.storage.store import Store
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.mqtt import MqttSource, name_claim
from streamvol_connectors.recorder import Recorder

STEPS = {
    "journal": (durable_engine, "append"),
    "checkpoint": (Store, "save"),
    "sync": (durable_engine.DurableEngine, "sync"),
    "outbox": (Store, "undelivered"),
    "acknowledge": (MqttSource, "acknowledge"),
    "record": (Recorder, "flush"),
}


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def doom(step, fatal_call, when):
    owner, name = STEPS[step]
    original, calls = getattr(owner, name), count(1)

    def doomed(*arguments):
        fatal = next(calls) == fatal_call
        if fatal and when == "before":
            die()
        if fatal and when != "after":
            threading.Timer(when, die).start()
        result = original(*arguments)
        if fatal and when == "after":
            die()
        return result

    setattr(owner, name, doomed)


if __name__ == "__main__":
    settings = json.loads(sys.argv[1])
    checkpoints.JOURNAL_BYTES = 5_000  # so that checkpoints are frequent
    name_claim.CONTEST_SECONDS = 0  # each predecessor is known to be dead
    compile_kernels(load_settings(**settings).engine)
    print("ready", flush=True)
    for line in sys.stdin:
        if not (pid := os.fork()):
            doom(*json.loads(line))
            serve(**settings)
            sys.exit("the daemon stopped by itself")
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
