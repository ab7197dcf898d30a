"""Where the fields of earlier formats lie today.

A path such as "history.recent" stands for all the fields below it, and the longest path that fits decides.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Fields = dict[str, NDArray[Any]]

_SPOT, _SCAN = "tick_time.spot", "tick_time.scan"
_METER, _HISTORY, _RANGES = "clock_time.meter", "clock_time.history", "clock_time.ranges"

_MOVED_IN_ESTIMATOR_3 = {
    "pipeline": _SPOT,
    "pipeline.cells": f"{_SPOT}.rings",
    "pipeline.settings": _SPOT,
    "pipeline.settings.find_jumps": f"{_SPOT}.leaves_out_jumps",
    "pipeline.settings.false_jumps_per_second": f"{_SCAN}.false_jumps_per_second",
    "pipeline.trail": f"{_SCAN}.recent",
    "pipeline.scan": _SCAN,
    "pipeline.scan.event.cells": f"{_SCAN}.event.samples",
    "pipeline.scan.bars": f"{_SCAN}.thresholds",
    "pipeline.scan.bars.cell_seconds": f"{_SCAN}.thresholds.sample_seconds",
    "pipeline.scan.bars.threshold_square": f"{_SCAN}.thresholds.score_square",
    "pipeline.scan.steps": f"{_SCAN}.shifts",
    "pipeline.scan.steps.cell": f"{_SCAN}.shifts.sample",
    "pipeline.scan.steps.cells": f"{_SCAN}.shifts.samples",
    "pipeline.scan.steps.cell_ticks": f"{_SCAN}.shifts.sample_ticks",
    "history": _HISTORY,
    "history.frozen": f"{_METER}.frozen",
    "history.stillness": f"{_METER}.stillness",
    "history.minutes": f"{_RANGES}.minutes",
    "history.ranges": f"{_RANGES}.horizon",
    "history.ranges.due_cell": f"{_RANGES}.horizon.end_minute",
    "history.recent": _METER,
    "history.recent.jump_until_cell": f"{_METER}.jump_until",
    "history.recent.window": f"{_METER}.window_variance",
    "history.recent.clock": f"{_METER}.grid",
    "history.recent.clock.cell": f"{_METER}.grid.number",
    "history.recent.clock.cell_ticks": f"{_METER}.grid.ticks",
    "history.recent.clock.cell_moves": f"{_METER}.grid.moves",
    "history.recent.clock.minute.cells": f"{_METER}.grid.minute.intervals",
    "history.recent.bounce.sums.cells": f"{_METER}.bounce.sums.intervals",
    "history.recent.bounce.found": f"{_METER}.bounce.window_total",
    "history.recent.bounce.due": f"{_METER}.bounce.long_total",
    "history.recent.bounce.lift": f"{_METER}.bounce.window_factor",
    "history.recent.spot": f"{_HISTORY}.levels.spot",
    "history.recent.factor": f"{_HISTORY}.levels.factor",
    "history.recent.clock_part": f"{_HISTORY}.levels.span_part",
    "history.recent.memories": f"{_HISTORY}.levels",
}
_COPIED_IN_ESTIMATOR_3 = {
    f"{_SPOT}.ticks": f"{_SCAN}.recent.ticks",
    f"{_SPOT}.move_variance": f"{_SCAN}.recent.move_variance",
    f"{_METER}.started": f"{_HISTORY}.started",
    f"{_HISTORY}.coarse.window_factor": f"{_METER}.bounce.window_factor",
}
_MOVED_IN_PAIR_2 = {"tracker.due": "tracker.next_step"}

_FIRST_SCAN = (
    "cell_seconds kurtosis level misfit model_variance move_share recent_misfit tests threshold_square "
    "walk_share event.begun_ns event.located"
)
GONE = {
    # Votes on a leap of the clock that was in dispute at that moment.
    *(
        f"{part}.order.leap_{name}"
        for part in ("filter", "filter_a", "filter_b")
        for name in ("from_ns", "votes")
    ),
    # An earlier scan. Today's learns from the recent ticks that were saved with it.
    *(f"{_SCAN}.{name}" for name in _FIRST_SCAN.split()),
    # An earlier total of the blocks. The minutes now take the window's variance as it is.
    f"{_SPOT}.new_variance",
    *(
        f"{part}.block_variance"
        for part in (f"{_METER}.grid.minute", f"{_METER}.bounce.sums", f"{_HISTORY}.profile")
    ),
    # One rate for all closures. Today each kind has a multiple of what is typical, and starts from that.
    f"{_HISTORY}.gap_square",
    f"{_HISTORY}.gap_seconds",
    # Worked out afresh whenever they are needed.
    "emitter.year_seconds",
    "tracker.scales.moments",
    *(f"{_METER}.bounce.{name}" for name in ("long_share", "long_scale", "short_scale")),
}
"""The fields, by today's paths, that nothing reads any more."""

_ITEMS_GONE = {
    **{f"{_SPOT}.thresholder.{name}": (1, 4, 2) for name in ("chance", "forecast", "spread", "kept")},
    **{f"{_SPOT}.intensity.{name}": (1, 3, 0) for name in ("ticks", "seconds")},
    f"{_HISTORY}.levels.sums": (2, 8, 0),
}
"""By axis, old length and place: a speed, a memory of the intensity, and the unadjusted variance."""


def upgrade(kind: str, version: int, fields: Fields) -> Fields:
    """The fields of a saved "estimator" or "pair" of this format version, as today's format has them."""
    if kind == "estimator" and version < 3:
        fields = _estimator_3(fields)
    if kind == "pair" and version < 2:
        fields = {_moved(path, _MOVED_IN_PAIR_2): values for path, values in fields.items()}
    for path, (axis, length, place) in _ITEMS_GONE.items():
        if path in fields and fields[path].shape[axis] == length:
            fields[path] = np.delete(fields[path], place, axis)
    return {path: values for path, values in fields.items() if path not in GONE}


def _estimator_3(fields: Fields) -> Fields:
    fields = {_moved(path, _MOVED_IN_ESTIMATOR_3): values for path, values in fields.items()}
    fields |= {copy: fields[path] for copy, path in _COPIED_IN_ESTIMATOR_3.items() if path in fields}
    if f"{_METER}.grid.number" in fields:  # it counted in intervals of ten seconds
        fields[f"{_HISTORY}.minute"] = fields[f"{_METER}.grid.number"] // 6
        fields[f"{_HISTORY}.year.now_s"] = fields[f"{_METER}.grid.number"] * 10
        fields[f"{_RANGES}.horizon.end_minute"] = fields[f"{_RANGES}.horizon.end_minute"] // 6
    return fields


def _moved(path: str, moves: Mapping[str, str]) -> str:
    start = path
    while start and start not in moves:
        start = start.rpartition(".")[0]
    return moves[start] + path[len(start) :] if start else path
