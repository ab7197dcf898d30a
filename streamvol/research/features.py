"""`features`: for each symbol and each of the user's times, what was known then."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from streamvol.core.horizons import AnyHorizon, Horizon, as_horizon, one_or_many
from streamvol.core.inputs import Times, as_times, has_time_index, table_column, table_times, zone_of
from streamvol.core.results import as_pandas
from streamvol.core.symbols import UNNAMED, symbols_in
from streamvol.core.times import FIRST_EPOCH_NS, TimeReader, from_wall_clock, unit_ns_of
from streamvol.engine.frames import clock_of, epochs_in
from streamvol.engine.market import Calendars
from streamvol.engine.settings import EngineSettings
from streamvol.research.history import (
    History,
    first_of,
    is_pandas,
    named_zone,
    open_history,
    symbols_of,
    warn_of_reading,
)
from streamvol.research.known import Features, labels
from streamvol_connectors.errors import InputError

HORIZONS_S = (300, 1_800)


def features(
    data: Any,
    at: Any,
    horizons: Iterable[AnyHorizon] = HORIZONS_S,
    tz: str | None = None,
    calendar: Calendars = None,
    news: Any = None,
    **settings: Any,
) -> Any:
    """The volatility, the last jump and the forecasts that a live estimator had at each of the given times.

    A row at time t knows the ticks up to t and the bars that have ended by t. What was not yet known is null.
    The columns are `symbol`, `time`, `volatility`, `usual_volatility`, `last_jump_size`,
    `seconds_since_jump`, `last_price`, and for each horizon such as 300 `variance_300`, `move_95_300`,
    `move_99_300`, `touch_95_300` and `touch_99_300`. The close gives `variance_close` and so on, and
    `seconds_to_close`.

    Args:
        data: Ticks or bars of any number of symbols: a frame of pandas or polars, a path, or a list of paths.
        at: Times, at each of which every symbol gets a row. Or a frame with `symbol` and `time`, whose order,
            index and other columns are kept.
        horizons: Those of the forecasts: seconds, text such as "5m", timedeltas, or "close".
            By default 5 and 30 minutes.
        tz: The market's zone, which is also that of times that name none.
        calendar: An exchange such as "XNYS", or a mapping from patterns of symbols to exchanges.
        news: A calendar of releases: a path, or a frame as `read_news` gives it.
        **settings: Any other setting of `SpotVolatility`.

    Returns:
        A frame of the library that `at` is a frame of, or else of `data`'s. From a path, polars.
    """
    horizons_s = checked_horizons(horizons)
    history, market = open_history(data, tz, calendar, news=news, **settings)
    known = Features(market, horizons_s)
    if hasattr(at, "columns"):
        table = beside(at, known, history, market, tz)
    else:
        table = _for_every_symbol(at, known, history, market, tz)
        if is_pandas(data) or (is_pandas(at) and not isinstance(data, pl.DataFrame)):
            table = as_pandas(table, zone_of(at))
        elif zone := zone_of(at):
            table = table.with_columns(pl.col("time").dt.convert_time_zone(getattr(zone, "key", "UTC")))
        else:
            table = table.with_columns(pl.col("time").dt.replace_time_zone(None))
    warn_of_reading(history)
    return table


def checked_horizons(horizons: Any) -> list[Horizon]:
    """The distinct horizons, in the order given."""
    return list(dict.fromkeys(map(as_horizon, one_or_many(horizons))))


def beside(at: Any, known: Features, history: History, market: EngineSettings, tz: str | None) -> Any:
    """The frame `at`, with the features of each row after its own columns. `tz` is as the user gave it."""
    if taken := [name for name in known.columns if name in at.columns]:
        raise InputError(f"the times already have a column {taken[0]}; rename it or drop it")
    if not has_time_index(at) and table_column(at, "time") is None:
        raise InputError("the table of times has no column named 'time'; give that name to its times")
    symbols, index = symbols_in(at)
    if [UNNAMED] in (symbols, first_of(history).symbols):
        if len(own := symbols_of(history)) > 1 or len(symbols) > 1:
            lacking = "table of times" if len(own) > 1 else "frame of prices"
            raise InputError(f"there are several symbols, so the {lacking} needs a column symbol")
        symbols = own or symbols
    values = known.at(history, symbols, index, _read_at(table_times(at), symbols, history, market, tz))
    if is_pandas(at):
        return at.assign(**dict(zip(known.columns, values, strict=True)))
    return at.hstack(known.frame(values))


def _for_every_symbol(
    at: Any, known: Features, history: History, market: EngineSettings, tz: str | None
) -> pl.DataFrame:
    """Times without a zone stay as they were written."""
    symbols = symbols_of(history)
    time_ns = _read_at(at, symbols, history, market, tz)
    index = np.tile(np.arange(len(symbols)), len(time_ns))
    rows = labels(symbols, index, np.repeat(time_ns if zone_of(at) else as_times(at), len(symbols)))
    return rows.hstack(known.frame(known.at(history, symbols, index, np.repeat(time_ns, len(symbols)))))


def _read_at(
    times: Any, symbols: list[str], history: History, market: EngineSettings, tz: str | None
) -> Times:
    try:
        if zone_of(times) is None:
            clock, shown = clock_of(times, symbols, market), named_zone(history)
            if shown and str(clock) == "UTC" and tz is None:
                raise InputError(
                    f"the times name no zone, and the prices' are in {shown}; give tz or an exchange"
                )
            # In order, a time of the hour that comes twice is the earlier, which cannot look ahead.
            wall_ns, places = np.unique(as_times(times), return_inverse=True)
            return from_wall_clock(wall_ns, clock)[places]
        reader = TimeReader(market.estimator.zone)
        if len(epochs := epochs_in(times)):
            # A clock that starts near zero counts nanoseconds, however small its numbers.
            starts_at_zero = first_of(history).time_ns[:1].sum() < FIRST_EPOCH_NS
            reader.unit_ns = 1 if starts_at_zero else unit_ns_of(np.median(epochs).item())
        return reader.read(times)
    except InputError as error:
        raise InputError(f"at: {error}".replace("tick", "row")) from error
