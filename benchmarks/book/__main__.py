"""python -m benchmarks.book [speed] [epps] [rivals] [ablate] [jumps]: the last three need the panels."""

import argparse
import sys
from pathlib import Path

from benchmarks.accuracy.fit_bars import SHARED, load_panels
from benchmarks.book import accuracy, speed

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", default=["speed", "epps"])
parser.add_argument("--shared", type=Path, default=SHARED, help="the folder with panels.py and panels/")
arguments = parser.parse_args()

if "speed" in arguments.parts:
    speed.report()
if "epps" in arguments.parts:
    accuracy.epps()
    accuracy.pairs()
panels = load_panels(arguments.shared) if {"rivals", "ablate", "jumps"} & {*arguments.parts} else []
if "jumps" in arguments.parts:
    accuracy.common_jumps(panels)
if reports := [getattr(accuracy, part) for part in ("rivals", "ablate") if part in arguments.parts]:
    trials = [accuracy.Trial(sys.modules["panels"], panel) for panel in panels]
    for report in reports:
        report(trials)
