"""A worker beside Quix applications that only pass the same records on, and the time to fail over.

python -m benchmarks.kafka [rates] [failover]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.kafka import failover, rates

SECTIONS = {"rates": rates.report, "failover": failover.report}

for name in sys.argv[1:] or SECTIONS:
    with TemporaryDirectory() as folder:
        SECTIONS[name](Path(folder))
