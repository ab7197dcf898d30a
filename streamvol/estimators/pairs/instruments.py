"""The ticks of each instrument, out of whatever `covolatility` was given."""

from collections.abc import Mapping
from typing import Any

from streamvol.core.inputs import Table, has_time_index, is_table, table_column
from streamvol.core.symbols import places_of, symbols_in
from streamvol_connectors.errors import InputError

_EXPECTED = (
    "covolatility takes a frame of symbol, time and price, a pandas frame of prices by time with a column "
    "for each symbol, or a dict of symbol to Series or (times, prices)"
)


def split_instruments(ticks: Any) -> dict[str, tuple[Any, ...]]:
    """For each of two or more symbols, the leading arguments of `estimate`."""
    symbols, prices = table_column(ticks, "symbol"), table_column(ticks, "price")
    if isinstance(ticks, Mapping):
        instruments = {str(symbol): _arguments(each) for symbol, each in ticks.items()}
    elif symbols is not None and prices is not None:
        (names, index), table = symbols_in(ticks), Table(ticks)
        columns, rows = (
            (table.times(), table.prices()),
            dict(zip(names, places_of(index, len(names)), strict=True)),
        )
        instruments = {
            name: tuple(getattr(each, "iloc", each)[rows[name]] for each in columns) for name in sorted(names)
        }
    elif hasattr(ticks, "columns") and has_time_index(ticks) and symbols is None and prices is None:
        instruments = {str(symbol): (column.dropna(),) for symbol, column in ticks.items()}
    else:
        raise InputError(_EXPECTED)
    if len(instruments) < 2:
        raise InputError(
            f"covolatility needs two or more instruments, not {', '.join(instruments) or 'none'}"
        )
    return instruments


def _arguments(ticks: Any) -> tuple[Any, ...]:
    if is_table(ticks):
        return (ticks,)
    if not isinstance(ticks, tuple | list) or len(ticks) != 2:
        raise InputError(_EXPECTED)
    return tuple(ticks)
