"""A book's risk through past ticks or bars, beside what it then made or lost."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import cast

import numpy as np
import polars as pl

from streamvol.core.book_events import CommonJump, Risk
from streamvol.core.derived import MARKET
from streamvol.core.inputs import Floats, Times
from streamvol.engine.books import LiveBooks
from streamvol.engine.engine import Engine
from streamvol.engine.frames import Prices
from streamvol.engine.present_covariance import LATENESS_S, present_covariance, present_prices
from streamvol.engine.settings import EngineSettings
from streamvol.estimators.market.covariance import risk_of
from streamvol.research.history import History
from streamvol.studies.backtest import backtest
from streamvol_connectors.errors import InputError
from streamvol_connectors.source import MixedBatch

_FIGURES = "sd", "loss_95", "loss_99", "shortfall_99"
_UTC = pl.Datetime("ns", "UTC")


@dataclass(frozen=True)
class BookHistory:
    """`times` has a row at each multiple of the horizon that follows a price.

    Its `profit` is that of the horizon from there. It is null without a price or a risk, and at a roll.
    """

    horizon_s: float
    times: pl.DataFrame
    shares: pl.DataFrame
    """Each position's mean contribution, over the rows with a profit."""
    common_jumps: list[CommonJump]

    def backtest(self) -> pl.DataFrame:
        known = self.times.drop_nulls("profit")
        follows_on = np.diff(known["time"].cast(pl.Int64), prepend=0) == round(self.horizon_s * 1e9)
        rows = [
            {"limit": limit}
            | backtest((-known["profit"] > known[limit]).to_numpy(), follows_on, chance)._asdict()
            for limit, chance in (("loss_95", 0.05), ("loss_99", 0.01))
        ]
        return pl.DataFrame(rows).fill_nan(None)

    def jumps(self) -> pl.DataFrame:
        """A row for each member of each common jump."""
        rows = [
            (each.seq, each.time_ns, *member) for each in self.common_jumps for member in each.sizes.items()
        ]
        columns = {"common_jump": pl.Int64, "time": pl.Int64, "symbol": pl.String, "size": pl.Float64}
        return pl.DataFrame(rows, columns, orient="row").with_columns(pl.col("time").cast(_UTC))


def book_history(
    history: History, settings: EngineSettings, positions: Mapping[str, float], horizon_s: float
) -> BookHistory:
    """Each row is what `Market.risk` gives at its time. The positions are the same money throughout."""
    settings, step_ns = replace(settings, lateness_s=LATENESS_S), round(horizon_s * 1e9)
    engine, live = Engine(settings), LiveBooks.start(MARKET, settings)
    symbols = list(positions)
    live.books.cross_section.numbers(symbols, positions.__contains__)  # before others can fill the room
    amounts, totals = np.array(list(positions.values())), np.zeros(len(symbols))
    rolls = {symbol: named for symbol in symbols if len(named := settings.rolls_for(symbol))}
    rolls_passed = 0
    rows: list[dict[str, object]] = []
    before: tuple[Risk, Floats] | None = None
    for time_ns, is_whole in _periods(history, engine, live, step_ns):
        prices = present_prices(engine, symbols, time_ns)
        has_rolled = rolls_passed != (rolls_passed := _rolls_passed(engine, rolls))
        is_next = before and is_whole and before[0].time_ns + step_ns == time_ns
        if before and is_next and not has_rolled and _can_be_tested(before[0]):
            rows[-1]["profit"] = float(amounts @ (prices / before[1] - 1))
            totals += list(before[0].contributions.values())
        if is_whole:
            risk = risk_of(positions, present_covariance(engine, live, symbols, horizon_s, time_ns))
            figures = {name: getattr(risk, name) for name in _FIGURES}
            unpriced = ", ".join(f"{symbol} {why}" for symbol, why in sorted(risk.unpriced.items()))
            rows.append({"time": time_ns, **figures, "profit": math.nan, "unpriced": unpriced or None})
            before = risk, prices
    if missing := [symbol for symbol in symbols if symbol not in engine.instruments]:
        more = f" and {len(missing) - 5:,} more" if len(missing) > 5 else ""
        raise InputError(
            f"the files have no price of {', '.join(missing[:5])}{more}; add them, or drop the positions"
        )
    columns = {"time": pl.Int64, **dict.fromkeys((*_FIGURES, "profit"), pl.Float64), "unpriced": pl.String}
    times = pl.DataFrame(rows, columns).with_columns(pl.col("time").cast(_UTC)).fill_nan(None)
    means = totals / (times["profit"].count() or math.nan)
    shares = pl.DataFrame(
        {"symbol": symbols, "amount": amounts, "contribution": means, "share": means / means.sum()}
    )
    common_jumps = cast(list[CommonJump], live.new_events())
    return BookHistory(horizon_s, times, shares.fill_nan(None), common_jumps)


def _rolls_passed(engine: Engine, rolls: Mapping[str, Times]) -> int:
    """A roll shows with its symbol's first price after it, however much later that comes."""
    known = filter(None, map(engine.instruments.get, rolls))
    return sum(int(rolls[each.symbol].searchsorted(each.estimator.time_ns or 0, "right")) for each in known)


def _can_be_tested(risk: Risk) -> bool:
    reasons = list(risk.unpriced.values())
    return set(reasons) <= {"stale", "closed"} and len(reasons) < len(risk.contributions)


def _periods(history: History, engine: Engine, live: LiveBooks, step_ns: int) -> Iterator[tuple[int, bool]]:
    """Feed each period that has a price. Then yield its end, and whether the data reach that."""
    open_end_ns = newest_ns = None
    for chunk in map(Prices.in_time_order, history):
        ends_ns = -(-chunk.time_ns // step_ns) * step_ns
        starts = np.flatnonzero(np.diff(ends_ns, prepend=ends_ns[:1] - 1)).tolist()
        for first, end in pairwise([*starts, len(ends_ns)]):
            if open_end_ns is not None and ends_ns[first] > open_end_ns:
                yield open_end_ns, True
            part = chunk.part(slice(first, end))
            if part.bars is None:
                step = engine.take_ordered(
                    MixedBatch(part.symbols, part.symbol_index, part.time_ns, part.price)
                )
            else:
                step = engine.take_bars(part.symbols, part.symbol_index, part.bars)
            live.take(step, {})
            open_end_ns, newest_ns = max(ends_ns.item(first), open_end_ns or 0), part.time_ns.item(-1)
    if open_end_ns is not None:
        yield open_end_ns, newest_ns == open_end_ns
