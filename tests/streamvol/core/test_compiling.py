import gc
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from streamvol.estimators.live.spot import thresholder
from tests.support import market

PROGRAM = """
import sys
from streamvol.core.compiling import hot_step, kernel, shared_step, step

@step
def square(x): return x * x

@shared_step
def squares(n):
    total = 0
    for i in range(n + 1): total += square(i)
    return total

@hot_step
def twice(n): return 2 * squares(n)

@kernel
def first(n): return squares(n) + square(3)

@kernel
def second(n): return twice(n)

if __name__ == "__main__":
    import sums
    print(getattr(sums, sys.argv[1])(10), len(sums.squares.stats.cache_misses))
"""


@pytest.mark.slow
def test_a_shared_step_is_compiled_once_for_all_kernels_and_processes(tmp_path):
    (tmp_path / "sums.py").write_text(PROGRAM)

    def run(name):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = sys.executable, tmp_path / "sums.py", name
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout

    assert [run("first"), run("second"), run("first")] == ["394 1\n", "770 0\n", "394 0\n"]
    [shared_code] = (tmp_path / "cache").rglob("sums.squares-*")
    shared_code.unlink()
    assert run("second") == "770 1\n"


def test_plain_numba_can_call_steps_and_the_collector_runs_again():
    @numba.njit
    def begin(states):
        thresholder.start(states[0], 2.0, 8, 0.0, 1.0)
        thresholder.add_value(states[0], 2.0, 0.0)
        return states[0].sums[0]

    assert begin(thresholder.Thresholder().rows) == 16.0
    assert gc.isenabled()


ESTIMATE = """
import sys
from streamvol.core import linking, machine_code
machine_code.SHIPPED /= "nothing"
linking.SUPPORTED = False  # as with a numba that is newer than we know
linking.StepCompiler = linking.KernelCompiler = linking.share = None

import numpy as np
import streamvol as sv
estimator = sv.SpotVolatility()
estimator.update_many(*np.load(sys.argv[1]).values())
sys.stdout.buffer.write(estimator.save())
"""


@pytest.mark.slow
def test_numbas_own_way_of_compiling_gives_the_same_bits(tmp_path):
    time_ns, price = market.sessions(["2024-03-04", "2024-03-05"])
    price[-500:] *= 1.02
    np.savez(tmp_path / "ticks.npz", time_ns, price)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = sys.executable, "-c", ESTIMATE, tmp_path / "ticks.npz"
    estimator, out = market.run(time_ns, price)
    assert len(out.jumps) > 0
    assert (
        subprocess.run(command, env=environment, capture_output=True, check=True).stdout == estimator.save()
    )
