"""Users' frames of many symbols' ticks or bars, as columns for the engine."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from streamvol.core.bars import as_bars
from streamvol.core.inputs import (
    Floats,
    Table,
    Times,
    as_column,
    as_prices,
    table_column,
    zone_of,
)
from streamvol.core.symbols import places_of, symbols_in
from streamvol.core.times import TimeReader, unit_ns_of
from streamvol.engine.settings import EngineSettings
from streamvol.engine.table import NONE, Ints, Rows
from streamvol_connectors.errors import InputError


@dataclass(frozen=True, slots=True)
class Prices:
    """Row `i` is of `symbols[symbol_index[i]]`, and is known from `time_ns[i]`."""

    symbols: list[str]
    symbol_index: Ints
    time_ns: Times
    price: Floats
    zone: tzinfo | None
    """That in which the frame shows its times; None if they are naive."""
    bars: Rows | None = None
    """Rows of `BAR`, whose ends and closes the times and prices are; None for ticks."""

    @classmethod
    def of_ticks(cls, frame: Any, settings: EngineSettings) -> Self:
        table = Table(frame)
        times = table.times()
        symbols, index = symbols_in(frame)
        time_ns = read_times(times, clock_of(times, symbols, settings))
        price = as_prices(table.prices())
        if table.column("adjusted_price") is not None and (unrolled := np.isnan(price)).any():
            # Frames were joined, of which only some had a roll.
            price = np.where(unrolled, as_prices(table.column("price")), price)
        return cls(symbols, index, time_ns, price, zone_of(times))

    @classmethod
    def of_bars(cls, frame: Any, settings: EngineSettings) -> Self:
        ends = table_column(frame, "end")
        symbols, index = symbols_in(frame) if ends is not None else ([], NONE)  # `as_bars` refuses the rest
        bars = as_bars(frame, clock_of(ends, symbols, settings))
        return cls(symbols, index, bars["end_ns"], bars["close"], zone_of(ends), bars)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Parts of one symbol, end to end."""
        if len(parts) == 1:
            return parts[0]
        names = ("symbol_index", "time_ns", "price", *["bars"] * (parts[0].bars is not None))
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in names
        }
        return replace(parts[0], **columns)

    def part(self, places: slice | Ints) -> Self:
        index = self.symbol_index[places]
        if self.bars is None:
            return replace(self, symbol_index=index, time_ns=self.time_ns[places], price=self.price[places])
        # Indexing by an array would copy the rows field by field.
        bars = self.bars[places] if isinstance(places, slice) else self.bars.take(places)
        return replace(self, symbol_index=index, time_ns=bars["end_ns"], price=bars["close"], bars=bars)

    def in_time_order(self) -> Self:
        """Rows of one time keep their order."""
        if (self.time_ns[1:] >= self.time_ns[:-1]).all():
            return self
        return self.part(self.time_ns.argsort(kind="stable"))

    def by_symbol(self) -> Iterator[tuple[str, Self]]:
        """Each symbol that has rows, with them in time order."""
        if len(self.symbols) == 1 and len(self.time_ns):
            yield self.symbols[0], self.in_time_order()
            return
        for symbol, places in zip(self.symbols, places_of(self.symbol_index, len(self.symbols)), strict=True):
            if len(places):
                yield symbol, self.part(places).in_time_order()


def clock_of(times: Any, symbols: Iterable[str], settings: EngineSettings) -> ZoneInfo:
    """The zone in which to read those times, if they name none: that of the symbols' market."""
    if not settings.overrides or zone_of(times) is not None:
        return settings.estimator.zone
    zones = sorted({settings.estimator_for(symbol).zone for symbol in symbols}, key=str)
    if len(zones) > 1:
        raise InputError(
            f"the times name no zone, and the symbols' markets are in {zones[0]} and {zones[1]}; "
            "give the times their zone, as with .dt.tz_localize('UTC')"
        )
    return zones[0] if zones else settings.estimator.zone


def read_times(times: Any, zone: tzinfo) -> Times:
    """A column of times in any order. The earliest tells the unit of epochs."""
    reader = TimeReader(zone)
    if len(epochs := epochs_in(times)):
        first = epochs.min()
        second = epochs.min(where=epochs > first, initial=epochs.max())
        reader.unit_ns = unit_ns_of(first.item(), second.item())
    return reader.read(times)


def epochs_in(times: Any) -> NDArray[Any]:
    """The finite numbers in a column of times; none if it holds datetimes."""
    if (
        hasattr(getattr(times, "dtype", None), "tz")
        or (values := as_column(times, "times")).dtype.kind not in "iuf"
    ):
        return np.empty(0)
    return values[np.isfinite(values)] if values.dtype.kind == "f" else values
