"""From quotes in time order to mids: sides that a row leaves out stand, and stubs are passed over."""

import polars as pl

from streamvol_replay.chunks import per_symbol
from streamvol_replay.report import Report
from streamvol_replay.splits import OTHER_INSTRUMENT_RATIO

# A stub is this far from the other side, and makes this many of the narrowest spreads seen until then.
_STUB_RATIO, _STUB_SPREADS = 1.08, 20
_STUB_NOTE = (
    "some quotes have a stub far from the market; their mid is taken from the other side "
    "and the last true spread, unless --leaps keep"
)
_BID, _ASK, _TRUE_BID, _TRUE_ASK = map(pl.col, ("bid", "ask", "true_bid", "true_ask"))
_IS_TWO_SIDED = (_BID > 0) & (_ASK > 0) & _ASK.is_finite()
_IS_WIDE = _IS_TWO_SIDED & (_ASK > _STUB_RATIO * _BID)
_MEMORY = ("narrowest", "true_bid", "true_ask")


class Mids:
    """Remembers each symbol's last quote, its last one without a stub, and its narrowest spread."""

    def __init__(self, report: Report, *, keeps_stubs: bool) -> None:
        self._report, self._keeps_stubs = report, keeps_stubs
        self._standing: list[pl.DataFrame] = []

    def of(self, rows: pl.DataFrame) -> pl.DataFrame:
        """A `Converter`'s quotes as `symbol`, `time`, `bid`, `ask` and `price`, which is 0 without a mid."""
        unknown = dict.fromkeys(_MEMORY, pl.lit(None, pl.Float64))
        quotes = pl.concat(
            [*self._standing, rows.select("symbol", "time", bid="price", ask="ask", **unknown)]
        )
        if quotes["bid"].is_nan().any() or quotes["ask"].is_nan().any():
            sides = pl.col("bid", "ask")
            quotes = quotes.with_columns(sides.fill_nan(None).forward_fill().over("symbol").fill_null(0.0))
        spread = pl.when(_IS_TWO_SIDED, _ASK > _BID).then(_ASK - _BID)
        quotes = quotes.with_columns(pl.col("narrowest").fill_null(spread))
        may_have_stubs = not self._keeps_stubs and quotes.select(_IS_WIDE.any()).item()
        quotes = quotes.with_columns(is_stub=_is_stub() if may_have_stubs else False)
        is_true = pl.when(_IS_TWO_SIDED, ~pl.col("is_stub"))
        quotes = quotes.with_columns(
            _TRUE_BID.fill_null(is_true.then(_BID)), _TRUE_ASK.fill_null(is_true.then(_ASK))
        )
        lasts = (
            pl.last("time", "bid", "ask"),
            pl.min("narrowest"),
            pl.col(_MEMORY[1:]).last(ignore_nulls=True),
        )
        self._standing = [per_symbol(quotes, *lasts)]
        if quotes["is_stub"].any():
            self._report.assume(_STUB_NOTE)
            quotes = _with_stubs_replaced(quotes)
        mid = pl.when(_BID > 0, _ASK > 0).then((_BID + _ASK) / 2).otherwise(0.0)
        return quotes.tail(rows.height).select("symbol", "time", "bid", "ask", price=mid)


def _is_stub() -> pl.Expr:
    """Before the first narrow quote, as in the early morning, only the plainest stubs can be told."""
    narrowest = pl.col("narrowest")
    is_plain = _ASK > OTHER_INSTRUMENT_RATIO * _BID
    usual = pl.when(is_plain).then(narrowest.min()).otherwise(narrowest.cum_min()).over("symbol")
    return _IS_WIDE & (_STUB_SPREADS * usual < _ASK - _BID)


def _with_stubs_replaced(quotes: pl.DataFrame) -> pl.DataFrame:
    """The side that has stayed near the market keeps the last true spread. If neither has, both are 0."""
    quotes = quotes.with_columns(pl.col(_MEMORY[1:]).forward_fill().over("symbol"))
    bid_moved, ask_moved = (_BID / _TRUE_BID).log().abs(), (_ASK / _TRUE_ASK).log().abs()
    shift = pl.when(bid_moved < ask_moved).then(_BID - _TRUE_BID).otherwise(_ASK - _TRUE_ASK)
    has_a_side = pl.min_horizontal(bid_moved, ask_moved).exp() < _STUB_RATIO
    return quotes.with_columns(
        pl.when(~pl.col("is_stub")).then(side).when(has_a_side).then(true + shift).otherwise(0.0)
        for side, true in ((_BID, _TRUE_BID), (_ASK, _TRUE_ASK))
    )
