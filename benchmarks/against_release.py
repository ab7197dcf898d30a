"""The daemon's durable ticks a second on 10,000 symbols, beside those of an earlier commit.

python -m benchmarks.against_release 687e422 [ROUNDS]

The two take turns on the same feed, that of the section `many-symbols` of `benchmarks.speed`.
"""

import os
import statistics
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.speed.many_symbols import COLD_TICKS, MANY, ROOT, WARM_UP_TICKS, Rig
from tests.support.daemon import Running
from tests.support.mosquitto import ROOMY, Mosquitto

ROUND_TICKS = 2_000_000


def start(stack: ExitStack, tree: Path, symbols: int, *more_flags: object) -> Rig:
    """A daemon of the code in `tree`."""
    folder = Path(stack.enter_context(TemporaryDirectory(prefix=".daemon-speed-", dir=ROOT)))
    mosquitto = stack.enter_context(Mosquitto(folder, *ROOMY))
    paths = os.pathsep.join(str(tree / name) for name in ("", "connectors", "replay"))
    env = os.environ | {"STREAMVOL_KEEPALIVE_SECONDS": "3600", "PYTHONPATH": paths}
    flags = "--broker", mosquitto.url, "--state-dir", folder / "state", *more_flags
    daemon = stack.enter_context(Running(folder, *flags, env=env, cwd=tree))
    rig = Rig(mosquitto, daemon.process.pid, symbols, mixed=True)
    rig.pace(max(symbols * WARM_UP_TICKS, COLD_TICKS))
    return rig


def compare(ours: Rig, theirs: Rig, rounds: int) -> None:
    table = [[rig.pace(ROUND_TICKS) for rig in (ours, theirs)] for _ in range(rounds)]
    for place, clock in enumerate(("the clock", "CPU time")):
        rate, other = (statistics.median(row[side][place] for row in table) for side in (0, 1))
        ratios = ", ".join(f"{first[place] / second[place]:.2f}" for first, second in table)
        print(f"by {clock}: {rate:,.0f} ticks/s against {other:,.0f}; in each round {ratios} times")


def main(commit: str, rounds: str = "3") -> None:
    with ExitStack() as stack:
        earlier = stack.enter_context(TemporaryDirectory())
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive.stdout, check=True)
        compare(start(stack, ROOT, MANY), start(stack, Path(earlier), MANY), int(rounds))


if __name__ == "__main__":
    main(*sys.argv[1:])
