"""A worker beside Quix applications that only pass records on, with many symbols, and in a failover.

python -m benchmarks.kafka [rates] [sizing] [failover] [stage]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.kafka import failover, rates, sizing, stage

SECTIONS = {
    "rates": rates.report,
    "sizing": sizing.report,
    "failover": failover.report,
    "stage": stage.report,
}

for name in sys.argv[1:] or SECTIONS:
    with TemporaryDirectory() as folder:
        SECTIONS[name](Path(folder))
