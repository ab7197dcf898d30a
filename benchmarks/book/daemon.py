"""The daemon's ticks a second on 500 symbols, with a book of them all and without.

python -m benchmarks.book.daemon [ROUNDS]

The two take turns on the feed of the section `many-symbols` of `benchmarks.speed`: a tick a second each.
"""

import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.against_release import compare, start
from benchmarks.speed.many_symbols import ROOT

SYMBOLS = 500


def main(rounds="3"):
    with ExitStack() as stack:
        config = Path(stack.enter_context(TemporaryDirectory()), "book.toml")
        config.write_text(
            "[books.all.positions]\n" + "".join(f"S{n} = {(-1) ** n * 1e5}\n" for n in range(SYMBOLS))
        )
        compare(start(stack, ROOT, SYMBOLS, "--config", config), start(stack, ROOT, SYMBOLS), int(rounds))


if __name__ == "__main__":
    main(*sys.argv[1:])
