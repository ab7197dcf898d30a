"""Measure streamvol beside its peers and print a Markdown table. The status is 1 if a target is missed.

Needs the extras `bench` and `dev`, and mosquitto for the section `daemon`. Run it on a quiet machine.
The section `huge` writes a file larger than the machine's memory, so it runs only when it is named.
"""

import argparse
import os
import platform
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from benchmarks.daemon_speed import daemon
from benchmarks.speed import commands, library
from benchmarks.speed.bar_files import bar_files
from benchmarks.speed.features import features
from benchmarks.speed.first_run import first_run
from benchmarks.speed.interfaces import interfaces
from benchmarks.speed.many_symbols import many_symbols
from benchmarks.speed.measuring import Row
from benchmarks.speed.studies import studies, study_commands

SECTIONS: dict[str, Callable[[bool], Iterator[Row]]] = {
    "batch": library.batch,
    "loop": library.loop,
    "hindsight": library.hindsight,
    "interfaces": interfaces,
    "studies": studies,
    "study-commands": study_commands,
    "replay": commands.replay,
    "bar-files": bar_files,
    "backfill": commands.backfill,
    "features": features,
    "daemon": daemon,
    "many-symbols": many_symbols,
    "scaling": library.scaling,
    "startup": commands.startup,
    "first-run": first_run,
    "huge": commands.huge,
}


def machine() -> str:
    processor = platform.machine()
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t :")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "polars", "pandas"))
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)}; by default all but huge"
    )
    parser.add_argument("--quick", action="store_true", help="smaller sizes, to check that it runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}; choose from {', '.join(SECTIONS)}")
    names = arguments.sections or [name for name in SECTIONS if name != "huge"]

    print("| Measurement | streamvol | Peer | Ratio | Target | Met |\n|---|--:|--:|--:|---|---|", flush=True)
    missed = False
    for name in names:
        for row in SECTIONS[name](arguments.quick):
            ratio = "" if row.ratio is None else f"{row.ratio:.3g}"
            verdict = "" if row.met is None else "yes" if row.met else "**no**"
            print(
                f"| {row.name} | {row.ours} | {row.peer} | {ratio} | {row.target} | {verdict} |", flush=True
            )
            missed |= row.met is not None and not row.met
    print(f"\n{machine()}.{' Quick run, at reduced sizes.' if arguments.quick else ''}")
    print("Times are medians of several warm rounds, in which both sides take turns on the same data.\n")
    for name in names:
        print(f"- `{name}`: {SECTIONS[name].__doc__}")
    sys.exit(missed)


if __name__ == "__main__":
    main()
