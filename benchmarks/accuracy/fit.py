"""Fit the numbers of streamvol/estimators/live/params.json anew, starting from those that are there.

Each number in turn is moved up or down for as long as the scores on one half of the data improve together.
A part of the record keeps its new numbers only if the other half, which the search never sees, agrees.
"""

import argparse
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy.trials import SEEN_BY, Bench, Scores, ratios
from streamvol.estimators.live import params

Numbers = dict[str, Any]

_FACTOR = 1.3
_MOST_MOVES = 4
_LEAST_GAIN = 0.0007  # of all scores together: less is chance
_MOST_LOSS = 0.004  # of any one score, in the whole fit


def moved(name: str, value: Any, place: int, factor: float) -> Any:
    """`value` with one of its numbers multiplied by `factor`; for a share, its odds. To three digits."""
    part, field = name.split(".")
    marks = getattr(params.Params.__annotations__[part].__annotations__[field], "__metadata__", ())
    numbers = np.array(value, float).ravel()
    old = numbers[place]
    if params.SMALL_STEPS in marks:
        factor **= 0.1
    numbers[place] = old * factor / (1 + old * (factor - 1) if params.BELOW_ONE in marks else 1)
    if params.SUMS_TO_ONE in marks:
        numbers /= numbers.sum()
    numbers = np.array([float(f"{number:.3g}") for number in numbers])
    if params.SUMS_TO_ONE in marks:
        numbers[numbers.argmax()] = round(1 - (numbers.sum() - numbers.max()), 9)
    return numbers.reshape(np.shape(value)).tolist()


def is_better(scores: Scores, best: Scores, start: Scores, least_gain: float = _LEAST_GAIN) -> bool:
    gain = -sum(math.log(ratio) for name, ratio in ratios(scores, best).items() if "worst" not in name)
    return gain > least_gain and max(ratios(scores, start).values()) <= 1 + _MOST_LOSS


def search(score: Callable[[Numbers], Scores], numbers: Numbers, start: Scores) -> Numbers:
    """Better values for `numbers`. No score gets much worse than it was at the `start`."""
    best = score(numbers)
    for name in list(numbers):
        for place in range(np.size(numbers[name])):
            for factor in (_FACTOR, 1 / _FACTOR):
                before = numbers
                for _ in range(_MOST_MOVES):
                    tried = numbers | {name: moved(name, numbers[name], place, factor)}
                    if tried == numbers or not is_better(scores := score(tried), best, start):
                        break
                    numbers, best = tried, scores
                if numbers is not before:
                    break
    return numbers


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy.fit", description=__doc__)
    parser.add_argument("folder", type=Path, help="the real series, as weeks.py describes them")
    parser.add_argument("parts", nargs="*", default=list(SEEN_BY), help="only these")
    arguments = parser.parse_args()
    fitted, left_out = (Bench(arguments.folder, left_out=side) for side in (False, True))
    numbers, start, left_out_start = params.values(), fitted.scores(), left_out.scores()

    def score(changes: Numbers, bench: Bench = fitted) -> Scores:
        with params.trial(numbers | changes):
            return bench.scores(changes)

    for part in arguments.parts:
        old = {name: value for name, value in numbers.items() if name.startswith(f"{part}.")}
        new = search(score, old, start)
        kept = new != old and is_better(score(new, left_out), score(old, left_out), left_out_start, 0)
        changes = [f"{name} = {value}" for name, value in new.items() if value != old[name]]
        print(
            f"{part}: {'kept' if kept else 'dropped' if changes else 'no gain'}",
            *changes,
            sep="\n  ",
            flush=True,
        )
        if kept:
            numbers |= new
            lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in numbers.items())
            params.FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")

    print("\n| Loss, after / before | Fitted on | Left out |\n|---|--:|--:|")
    with params.trial(numbers):
        sides = ratios(fitted.scores(), start), ratios(left_out.scores(), left_out_start)
    for name in start:
        print(f"| {name} | {sides[0][name]:.3f} | {sides[1][name]:.3f} |")


if __name__ == "__main__":
    main()
