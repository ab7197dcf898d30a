"""The journal's entries, and the settings under which they were written. Their fields are a stored format."""

from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import chain, filterfalse
from typing import Any, Self

import msgspec
import numpy as np

from streamvol.core.news import News
from streamvol.engine.rules import AlertRule
from streamvol.engine.settings import EngineSettings
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.runners.shared.journal import (
    PackedTicks,
    pack_columns,
    pack_ticks,
    unpack_columns,
    unpack_ticks,
)
from streamvol_connectors.bars import BAR, BarBatch
from streamvol_connectors.source import MixedBatch, TickBatch

Batch = TickBatch | MixedBatch | BarBatch


class _Mixed(msgspec.Struct, omit_defaults=True):
    """The fields of a `MixedBatch`, its columns as in `PackedTicks`. With `names` the first two are empty."""

    symbols: list[str]
    symbol_index: bytes
    time_ns: bytes
    price: bytes
    seq: bytes | None
    names: bytes = b""

    @classmethod
    def of(cls, batch: MixedBatch) -> Self:
        if batch.names:
            return cls([], b"", *pack_columns(batch), batch.names)
        return cls(batch.symbols, batch.symbol_index.astype("<i4").tobytes(), *pack_columns(batch))

    def batch(self) -> MixedBatch:
        columns = unpack_columns(self.time_ns, self.price, self.seq)
        if self.names:
            return MixedBatch.packed(self.names, *columns)
        return MixedBatch(self.symbols, np.frombuffer(self.symbol_index, "<i4").astype(np.int64), *columns)


class Entry(msgspec.Struct, omit_defaults=True):
    """All that one commit took in. Replaying entries in order, over the checkpoints, rebuilds the engine."""

    arrival_ns: int
    messages: list[PackedTicks | _Mixed] = []
    lost: dict[int, int] = {}
    """The ticks known to be lost just before a message, by its place in `messages`."""
    bars: dict[int, tuple[bytes, int]] = {}
    """Likewise the rows and the `seq` of a message of bars. In `messages` it has only its symbol."""
    refused: list[str] = []
    """The symbols that were not taken, though they are in a message with others, or not woken."""
    wake: bool = False
    receipts: list[int] = []
    bookmarks: dict[str, int] = {}
    drops: dict[str, int] = {}
    """What was refused before it reached a symbol."""
    settings: dict[str, dict[str, Any]] = {}
    """Format 1 had no `JournalSettings`, but the estimator settings of each symbol that starts here."""

    @classmethod
    def of(cls, batches: Iterable[Batch], arrival_ns: int, refused: Container[str] = ()) -> Self:
        entry = cls(arrival_ns)
        for batch in batches:
            if isinstance(batch, MixedBatch):
                entry.messages.append(_Mixed.of(batch))
                entry.refused += filter(refused.__contains__, batch.symbols) if refused else ()
            elif batch.symbol in refused:
                continue
            elif isinstance(batch, BarBatch):
                entry.bars[len(entry.messages)] = batch.bars.tobytes(), batch.seq
                entry.messages.append((batch.symbol, b"", b"", None))
            else:
                if batch.lost:
                    entry.lost[len(entry.messages)] = batch.lost
                entry.messages.append(pack_ticks(batch))
        return entry

    def symbols(self) -> list[str]:
        """Those that were taken."""
        each = (m.batch().symbols if isinstance(m, _Mixed) else m[:1] for m in self.messages)
        return list(filterfalse(set(self.refused).__contains__, chain.from_iterable(each)))

    def batches(self) -> Iterator[Batch]:
        for place, m in enumerate(self.messages):
            if isinstance(m, _Mixed):
                yield m.batch()
            elif packed := self.bars.get(place):
                yield BarBatch(m[0], np.frombuffer(packed[0], BAR), packed[1])
            else:
                yield unpack_ticks(m, self.lost.get(place, 0))


def symbols_in(batches: Sequence[Batch]) -> list[str]:
    symbols: list[str] = []
    for batch in batches:
        symbols += batch.symbols if isinstance(batch, MixedBatch) else (batch.symbol,)
    return symbols


class JournalSettings(msgspec.Struct):
    """The settings that decide what comes of an entry. The journal is emptied before they change."""

    estimator: EstimatorSettings
    overrides: dict[str, dict[str, Any]]
    reorder_ms: float | None = 0.0
    alerts: tuple[AlertRule, ...] = ()
    news: list[list[Any]] | None = None
    rolls: dict[str, tuple[int, ...]] = {}
    horizons_s: tuple[float, ...] = ()

    @classmethod
    def of(cls, settings: EngineSettings) -> Self:
        overrides = {pattern: dict(changes) for pattern, changes in settings.overrides.items()}
        news = settings.news.columns() if settings.news else None
        later = news, dict(settings.rolls), settings.risk_horizons_s
        return cls(settings.estimator, overrides, settings.reorder_ms, settings.alerts, *later)

    def for_replay(self) -> EngineSettings:
        """No symbol is refused, as the journal says which were."""
        news = News.from_columns(self.news) if self.news else None
        return EngineSettings(
            self.estimator,
            self.overrides,
            news,
            self.rolls,
            reorder_ms=self.reorder_ms,
            forecast_horizons=self.horizons_s,
            alerts=self.alerts,
        )


encode = msgspec.msgpack.Encoder().encode
decode_entry = msgspec.msgpack.Decoder(Entry).decode
decode_settings = msgspec.msgpack.Decoder(JournalSettings).decode
