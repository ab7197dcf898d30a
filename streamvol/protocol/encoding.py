"""Events as JSON. `messages` describes and checks what is written here."""

from dataclasses import fields
from operator import attrgetter

import msgspec

from streamvol.core.events import Covolatility, Estimate, Jump
from streamvol_connectors.times import format_rfc3339

SCHEMA = 1
"""Rises only if a field goes or changes its meaning. Fields may be added at any time."""

Event = Estimate | Jump | Covolatility
TYPE_NAMES: dict[type[Event], str] = {Estimate: "estimate", Jump: "jump", Covolatility: "covolatility"}

_NAMES = {kind: tuple(field.name for field in fields(kind)) for kind in TYPE_NAMES}
_VALUES = {kind: attrgetter(*names) for kind, names in _NAMES.items()}
_encode = msgspec.json.Encoder().encode


def encode_event(event: Event) -> bytes:
    """One line of JSON. Floats read back exactly, and one that is not finite becomes null."""
    kind = type(event)
    message = {"type": TYPE_NAMES[kind], "schema": SCHEMA, "time": format_rfc3339(event.time_ns)}
    message.update(zip(_NAMES[kind], _VALUES[kind](event), strict=True))
    return _encode(message)
