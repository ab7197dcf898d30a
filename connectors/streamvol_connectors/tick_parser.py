"""From a JSON message to its ticks as they were written, in bounded memory whatever it holds."""

import codecs
import json
import math
import re
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any

import msgspec

from streamvol_connectors.drops import count_drop
from streamvol_connectors.json_shape import json_shape, too_deep
from streamvol_connectors.limits import MAX_MESSAGE_BYTES, MAX_MESSAGE_TICKS, MAX_NESTING

# Text of this length holds too few ticks to break the limit, and parses to a few megabytes at worst.
_SHORT_BYTES = 256 * 1024
_TICK_BYTES = 1024
_UNREADABLE = (msgspec.DecodeError, ValueError, RecursionError)
# Python writes three things that msgspec refuses even to skip, so each gets a stand-in that it can skip.
_STAND_INS = {b"Infinity": b"1e999", b"NaN": b"9e999"}
_UP_TO_A_CONSTANT = re.compile(rb'(?:[^"NI]++|"(?:[^"\\]++|\\.)*+")*+(NaN|Infinity)', re.DOTALL)
_UP_TO_A_LONE_SURROGATE = re.compile(
    rb"(?:[^\\]++|\\ud[89ab]..\\ud[c-f]..|\\(?!ud[89a-f]).)*+(\\ud...)", re.DOTALL | re.IGNORECASE
)


class WireTick(msgspec.Struct, gc=False, omit_defaults=True):
    """One tick as it is written. A decimal `time` is kept as text, since a float would round it."""

    time: Any = None
    price: float | None = None
    seq: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)] | None = None
    bid: float | None = None
    ask: float | None = None
    symbol: Any = None


class _FlatTick(msgspec.Struct, gc=False):
    """Refuses an array or object in the fields in which `WireTick` would build it."""

    time: str | int | float | None = None
    symbol: str | int | float | None = None


_UnreadTick = msgspec.defstruct(
    "_UnreadTick", [(name, msgspec.Raw, msgspec.Raw(b"null")) for name in WireTick.__struct_fields__]
)

_decode = msgspec.json.Decoder(WireTick | list[WireTick], strict=False, float_hook=str).decode
_decode_tick = msgspec.json.Decoder(WireTick, strict=False, float_hook=str).decode
_check_flat = msgspec.json.Decoder(_FlatTick | list[_FlatTick]).decode
_split_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
_split_tick = msgspec.json.Decoder(_UnreadTick).decode


def parse_message(payload: bytes, drops: Counter[str], origin: str) -> list[WireTick]:
    """The well-formed ticks of a JSON message. `origin` names the sender in the log."""
    try:
        if len(payload) > _SHORT_BYTES:
            if len(payload) > MAX_MESSAGE_BYTES or payload.count(b"{") > MAX_MESSAGE_TICKS:
                return _tick_by_tick(payload, drops, origin)
            _check_flat(payload)
        parsed = _decode(payload)
    except _UNREADABLE:
        return _tick_by_tick(payload, drops, origin)
    ticks = [parsed] if isinstance(parsed, WireTick) else parsed
    if too_deep(payload, len(ticks)):
        count_drop(drops, "too_deep", origin, payload)
        return []
    return ticks


def _tick_by_tick(payload: bytes, drops: Counter[str], origin: str) -> list[WireTick]:
    """The slow way, in which a bad tick costs only itself."""
    elements = elements_of(payload)
    if isinstance(elements, str):
        count_drop(drops, elements, origin, payload)
        return []
    ticks = []
    for element in elements:
        try:
            ticks.append(_read_tick(element))
        except _UNREADABLE:
            count_drop(drops, "bad_tick", origin, bytes(memoryview(element)[:200]))
    return ticks


def elements_of(payload: bytes) -> list[msgspec.Raw] | str:
    """The text of each tick or bar, or the reason for dropping the whole message."""
    if len(payload) > MAX_MESSAGE_BYTES:
        return "too_large"
    shape = json_shape(payload)
    if shape.depth > MAX_NESTING:
        return "too_deep"
    if shape.members > MAX_MESSAGE_TICKS:
        return "too_large"
    text = _with_stand_ins(payload.removeprefix(codecs.BOM_UTF8).lstrip())
    try:
        return [msgspec.json.decode(text, type=msgspec.Raw)] if text.startswith(b"{") else _split_array(text)
    except _UNREADABLE:
        return "malformed"


def _with_stand_ins(text: bytes) -> bytes:
    if any(constant in text for constant in _STAND_INS):
        text = _replace_each(text, _UP_TO_A_CONSTANT, _STAND_INS.__getitem__)
    return _replace_each(text, _UP_TO_A_LONE_SURROGATE, lambda _: rb"\u0000") if b"\\" in text else text


def _replace_each(text: bytes, up_to: re.Pattern[bytes], stand_in: Callable[[bytes], bytes]) -> bytes:
    """`re.sub` would hold every piece at once, at a hundred bytes apiece."""
    mended, done = bytearray(), 0
    while match := up_to.match(text, done):
        mended += text[done : match.start(1)] + stand_in(match[1])
        done = match.end()
    return bytes(mended + text[done:])


def _read_tick(element: msgspec.Raw) -> WireTick:
    try:
        if len(element) <= _TICK_BYTES:
            tick = _decode_tick(element)
            if type(tick.time) in (int, str) and (tick.symbol is None or _is_name(tick.symbol)):
                return tick
    except msgspec.ValidationError:
        pass
    fields = msgspec.structs.asdict(_split_tick(element))
    return msgspec.convert(
        {name: _scalar(bytes(raw)) for name, raw in fields.items()}, WireTick, strict=False
    )


def _is_name(symbol: object) -> bool:
    """The fast decoder hands over every decimal number as text, a stand-in too."""
    return type(symbol) is str and not symbol.endswith("e999")


def _scalar(text: bytes) -> object:
    """The value of a field. No field has use for an array or an object, so an empty one stands for any."""
    return () if text.startswith((b"[", b"{")) else json.loads(text, parse_float=_decimal)


def _decimal(text: str) -> str | float:
    """Text, to keep a time's digits, unless the number overflows: msgspec would refuse that as text."""
    if text.encode() == _STAND_INS[b"NaN"]:
        return math.nan
    return text if math.isfinite(number := float(text)) else number
