"""What a worker keeps in a partition's store: items that are written once and never changed.

The store's changelog takes any write, even that of a worker which stalled and was evicted long ago. Under a
fixed key, that would roll a symbol back. So an item's key holds its offset and its checksum, and a late write
can only add an item that no later manifest names.
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, Self

import msgspec

from streamvol.core.horizons import Horizon
from streamvol.engine.rules import AlertRule
from streamvol.runners.shared.journal import PackedTicks, pack_ticks, unpack_ticks
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.source import TickBatch

FORMAT = 1
PART_BYTES = 512 * 1024
"""A longer item is cut, since by default Kafka takes records of 1 MB."""


Kind = Literal["symbol", "journal", "manifest", "news"]


class Item(NamedTuple):
    """Names a value: a symbol, journal, manifest or calendar as it was after the record at `offset`."""

    kind: Kind
    offset: int
    checksum: int
    parts: int
    symbol: str

    @classmethod
    def of(cls, kind: Kind, offset: int, value: bytes, symbol: str = "") -> Self:
        return cls(kind, offset, zlib.crc32(value), -(-len(value) // PART_BYTES), symbol)

    def keys(self) -> list[bytes]:
        return [msgspec.json.encode((FORMAT, part, self)) for part in range(self.parts)]

    def cut(self, value: bytes) -> Iterator[tuple[bytes, bytes]]:
        for part, key in enumerate(self.keys()):
            yield key, value[part * PART_BYTES : (part + 1) * PART_BYTES]

    def read(self, store: Mapping[bytes, bytes]) -> bytes | None:
        """The value, or None unless it is there and whole."""
        value = b"".join(store.get(key, b"") for key in self.keys())
        return value if value and zlib.crc32(value) == self.checksum else None


class Manifest(msgspec.Struct):
    """All that a partition's state consists of, as of one checkpoint."""

    origin: int
    """The arrival of the first record that this state took."""
    latest_ns: int
    """The latest arrival of any."""
    reorder_ms: float | None
    forecast_horizons: tuple[Horizon, ...]
    alerts: tuple[AlertRule, ...]
    """With the two above, the settings under which the journals were written."""
    symbols: list[Item]
    journals: list[Item]
    news: list[Item] = []
    """The calendar of releases, if there is one. With `rolls`, it is among those settings."""
    rolls: dict[str, tuple[int, ...]] = {}


Record = tuple[int, int, TickBatch | None]
"""An offset, the time of arrival in nanoseconds, and the ticks; or None for a record of the clock."""

_Entry = tuple[int, int, PackedTicks | None]

encode = msgspec.msgpack.Encoder().encode
decode_manifest = msgspec.msgpack.Decoder(Manifest).decode
decode_news = msgspec.msgpack.Decoder(list[list[Any]]).decode
_decode_journal = msgspec.msgpack.Decoder(list[_Entry]).decode
_decode_key = msgspec.json.Decoder(tuple[int, int, Item]).decode


def encode_journal(records: Iterable[Record]) -> bytes:
    return encode(
        [(offset, arrival_ns, ticks and pack_ticks(ticks)) for offset, arrival_ns, ticks in records]
    )


def decode_journal(value: bytes) -> Iterator[Record]:
    for offset, arrival_ns, packed in _decode_journal(value):
        yield offset, arrival_ns, unpack_ticks(packed) if packed else None


def item_of(key: bytes) -> Item:
    """Raises `StreamvolError` for a key that this release did not write."""
    if not key.startswith(b"[%d," % FORMAT):
        raise StreamvolError(
            f"the group's state is not in format {FORMAT}, and was left as it is: run the release of "
            "streamvol that wrote it, or start afresh with another --group"
        )
    return _decode_key(key)[2]
