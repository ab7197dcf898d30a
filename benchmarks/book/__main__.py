"""python -m benchmarks.book [speed] [epps] [rivals] [ablate] [jumps] [--panels FOLDER]

The last three need the panels of bars, with their scorer `panels.py` beside the folder.
"""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.book import accuracy, speed

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", default=["speed", "epps"])
parser.add_argument("--panels", type=Path, default=Path("../shared/panels"))
arguments = parser.parse_args()

alone = {"speed": speed.report, "epps": accuracy.epps}
on_panels = {"rivals": accuracy.rivals, "ablate": accuracy.ablate, "jumps": accuracy.common_jumps}
for part in filter(alone.__contains__, arguments.parts):
    alone[part]()
if chosen := [on_panels[part] for part in arguments.parts if part not in alone]:
    sys.path.append(str(arguments.panels.parent))
    scorer = import_module("panels")
    trials = [accuracy.Trial(scorer, panel) for panel in scorer.load(arguments.panels)]
    for report in chosen:
        report(trials)
