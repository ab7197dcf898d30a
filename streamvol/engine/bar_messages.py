"""A feed's bars. They need no putting in order: one that overlaps an earlier bar or tick is late."""

from collections.abc import Callable

import numpy as np

from streamvol.engine.instrument import Instrument
from streamvol.engine.rows import SECOND_NS
from streamvol.engine.table import Rows
from streamvol.engine.ticks import Ticks
from streamvol_connectors.bars import BarBatch
from streamvol_connectors.source import TickBatch

_CLOCK_SKEW_NS = 5 * SECOND_NS
"""A bar that ends later than this by our clock is still forming, and would make the finished one late."""


def closes_of(batch: BarBatch) -> TickBatch:
    return TickBatch(batch.symbol, batch.bars["end_ns"], batch.bars["close"])


def take_message(
    instrument: Instrument, batch: BarBatch, arrival_ns: int, estimate: Callable[[Ticks, Rows], object]
) -> None:
    """Give `estimate` the bars that can be used, with their closes, and bring the symbol up to date."""
    estimator, bars = instrument.estimator, batch.bars[batch.bars["end_ns"] <= arrival_ns + _CLOCK_SKEW_NS]
    drops, before_ns = {"future_time": len(batch) - len(bars)}, estimator.time_ns
    if estimator.settings.method == "asve":
        drops["needs_ticks"] = len(bars)
    elif len(bars):
        closes = closes_of(BarBatch(batch.symbol, bars))
        estimate(Ticks.of_batch(closes, np.full(len(bars), instrument.slot)), bars)
    stream = instrument.stream
    stream.arrival_ns = arrival_ns
    if (newest_ns := estimator.time_ns) is not None and newest_ns != before_ns:
        lengths_ns = (bars["end_ns"] - bars["start_ns"])[-2:].tolist()
        stream.timeline.continue_after(len(bars), newest_ns, 0)
        stream.timeline.note_bars(lengths_ns, arrival_ns)
    instrument.settle()
    instrument.note_message(batch.bars["end_ns"].item(-1), batch.seq, drops)
