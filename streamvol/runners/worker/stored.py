"""What a worker keeps in a partition's store: items that are written once and never changed.

The store's changelog takes any write, even that of a worker which stalled and was evicted long ago. Under a
fixed key, that would roll a symbol back. So an item's key holds its offset and its checksum, and a late write
can only add an item that no later manifest names.
"""

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, Protocol, Self, TypeVar

import msgspec

from streamvol.core.horizons import Horizon
from streamvol.engine.rules import AlertRule
from streamvol.runners.shared.journal import PackedTicks, pack_ticks, unpack_ticks
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.source import TickBatch

FORMAT = 1
PART_BYTES = 512 * 1024
"""A longer item is cut, since by default Kafka takes records of 1 MB."""
MOST_JOURNALS = 256


Kind = Literal["symbol", "journal", "manifest", "news", "open_span", "stage"]
Store = Mapping[bytes, bytes]


class Item(NamedTuple):
    """Names a value: something of that kind, as it was after the record at `offset`."""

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

    def read(self, store: Store) -> bytes | None:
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
    open_spans: list[Item] | None = None
    """Each saved together with its symbol. None if no spans are cut."""

    def items(self) -> list[Item]:
        return [*self.symbols, *self.journals, *self.news, *(self.open_spans or ())]


class _NamesItems(Protocol):
    def items(self) -> list[Item]: ...


_Manifest = TypeVar("_Manifest", bound=_NamesItems)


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


def newest_manifest(store: Store, decode: Callable[[bytes], _Manifest]) -> tuple[_Manifest, int, bool] | None:
    """The newest whose items are all whole, its offset, and whether another has that offset too.

    None for an empty store. Raises `StreamvolError` if it has none.
    """
    found = sorted({item for item in map(item_of, store) if item.kind == "manifest"}, reverse=True)
    for item in found:
        manifest = decode(value) if (value := item.read(store)) else None
        if manifest and all(needed.read(store) for needed in manifest.items()):
            return manifest, item.offset, sum(other.offset == item.offset for other in found) > 1
    if store:
        raise StreamvolError(
            "the group's state is damaged or incomplete, and was left as it is: try an empty "
            "--state-dir, or start afresh with another --group"
        )
    return None


class Ledger:
    """Knows which items a store has, and which of them may go."""

    def __init__(self, store: Store) -> None:
        self._in_store = set(map(item_of, store))
        self._unneeded: set[Item] = set()

    def changes(
        self, new: dict[Item, bytes], manifest: _NamesItems, offset: int
    ) -> dict[bytes, bytes | None]:
        """The keys that a checkpoint writes, and with None deletes."""
        own = Item.of("manifest", offset, value := encode(manifest))
        values = new | {own: value}
        # This checkpoint may never be committed, so it deletes only what the last one had no need of.
        gone = self._unneeded - values.keys()
        self._in_store = (self._in_store - gone) | values.keys()
        self._unneeded = self._in_store.difference([own], manifest.items())
        changes: dict[bytes, bytes | None] = {k: v for i, whole in values.items() for k, v in i.cut(whole)}
        return changes | {key: None for item in gone for key in item.keys()}  # noqa: SIM118
