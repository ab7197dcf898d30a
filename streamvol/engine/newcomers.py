"""Symbols that join a market late, and borrow from those that share their hours."""

from collections.abc import Iterator

import numpy as np

from streamvol.engine.engine import Engine
from streamvol.engine.frames import Prices
from streamvol.estimators.live.borrowing import borrow, days_learned

_DAY_NS = 86_400 * 10**9


def parts_with_loans(engine: Engine, prices: Prices) -> Iterator[Prices]:
    """Cut time-ordered rows before each newcomer's first. Once a part has been taken, that newcomer borrows.

    So it gets what the others knew at that moment, however the rows were divided among calls.
    """
    first = 0
    for row, symbol in _newcomers(engine, prices):
        yield prices.part(slice(first, row))
        first, new = row, engine.start(symbol).estimator
        others = (each.estimator for each in engine.instruments.values())
        borrow(new, (each for each in others if each.settings.hours() is new.settings.hours()))
    yield prices.part(slice(first, None)) if first else prices


def _newcomers(engine: Engine, prices: Prices) -> list[tuple[int, str]]:
    """Those whose hours are known, and that come late enough for others to have learned."""
    hours = {
        number: engine.settings.estimator_for(symbol).hours()
        for number, symbol in enumerate(prices.symbols)
        if symbol not in engine.instruments
    }
    new = [number for number, each in hours.items() if each and each.binds_every_product]
    if not new or not len(prices.time_ns):
        return []
    has_learned = any(days_learned(each.estimator) for each in engine.instruments.values())
    rows = np.full(len(prices.symbols), len(prices.time_ns))
    rows[prices.symbol_index[::-1]] = np.arange(len(prices.time_ns))[::-1]
    earliest = 0 if has_learned else int(np.searchsorted(prices.time_ns, int(prices.time_ns[0]) + _DAY_NS))
    return sorted((int(rows[n]), prices.symbols[n]) for n in new if earliest <= rows[n] < len(prices.time_ns))
