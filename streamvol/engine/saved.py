"""The stored form of one symbol. Fields go by name, so that one can be added without a new version."""

from typing import Any

import msgspec

from streamvol.core.events import Alert, Estimate, Jump
from streamvol.engine.numbering import Numbering
from streamvol.engine.ordering import Stream
from streamvol.engine.rows import NO_SEQ, Row
from streamvol.engine.timeline import Timeline
from streamvol.engine.window import SavedWindow
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol_connectors.errors import InputError

VERSION = 3


class Saved(msgspec.Struct):
    version: int = VERSION
    estimator: bytes = b""
    stream: Stream = msgspec.field(default_factory=Stream)
    window: SavedWindow = msgspec.field(default_factory=SavedWindow)
    counts: dict[str, int] = {}
    other_drops: dict[str, int] = {}
    """To add to the estimator's: those of earlier estimators, less those of ticks that it learned from."""
    estimate: Estimate | None = None
    jump: Jump | None = None
    notice: str | None = None
    alerts: int = 0
    raised: list[Alert] = []
    quiet_from_ns: dict[str, int] = {}
    anchors: list[tuple[int, float, float]] = []
    level: tuple[int, float] = (0, 0.0)
    price_step: float = 0.0
    forecast_minute: int | None = None
    aside: "Saved | None" = None
    """The symbol as it was when its stream was set aside."""


class _Version(msgspec.Struct):
    version: int


encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Saved).decode
_decode_version = msgspec.msgpack.Decoder(_Version | tuple[dict[str, Any], bytes]).decode


def decode(data: bytes) -> Saved:
    found = _decode_version(data)
    if not isinstance(found, _Version):
        return _from_version_2(_from_version_1(*found))
    if found.version > VERSION:
        raise InputError(f"a symbol's state has format {found.version}; upgrade streamvol to read it")
    return _decode(data) if found.version == VERSION else _from_version_2(msgspec.msgpack.decode(data))


def _from_version_2(saved: dict[str, Any]) -> Saved:
    """Its stream had the fields of all its parts and its window side by side, and no run was ever resumed."""
    stream, counts = saved["stream"], saved["counts"]
    parts = {"timeline": msgspec.convert(stream, Timeline), "numbering": msgspec.convert(stream, Numbering)}
    rows = [Row(*entry[-1]) for entry in stream.get("window", [])]
    window = SavedWindow(waiting=[(*row, False) for row in rows])
    if rows:
        seq = max(stream.get("last_seq", NO_SEQ), *(row.seq for row in rows))
        times = {"arrival_ns": stream.get("arrival_ns", 0), "newest_ns": rows[-1].time_ns}
        window.seen = {**times, "highest_seq": seq, "released_seq": seq}
    counts["restarts"] = counts.get("run", 0)
    return msgspec.convert(saved | {"version": VERSION, "stream": stream | parts, "window": window}, Saved)


def _from_version_1(facts: dict[str, Any], estimator: bytes) -> dict[str, Any]:
    gate, carried = facts["gate"], facts["carried"]
    estimate = msgspec.convert(facts["estimate"], Estimate | None)
    jump = msgspec.convert(facts["jump"], Jump | None)

    def number(seq: int | None) -> int:
        return NO_SEQ if seq is None else seq

    restored = SpotVolatility.restore(estimator)
    stream = {
        "last_seq": number(gate["last_seq"]),
        "newest_ns": restored.time_ns or gate["last_time_ns"],
        "newest_ticks": gate["recent_ns"].count(gate["last_time_ns"]),
        "used_ns": gate["arrival_ns"],
        "first_seq": number(gate["first_seq"]),
        "day_starts_ns": [gate["first_time_ns"]],
        "held": [(time_ns, price, number(seq), 0) for time_ns, price, seq in gate["held"]],
        **{
            name: gate[name]
            for name in ("passed", "arrival_ns", "held_earlier", "ignored", "duplicates", "gaps")
        },
    }
    counts = {
        "ticks": carried["ticks"] + restored.ticks,
        "estimates": estimate.seq + 1 if estimate else 0,
        "jumps": jump.seq + 1 if jump else 0,
        "run": facts["run"],
        "heard_time_ns": facts["heard_time_ns"],
        "heard_seq": number(facts["heard_seq"]),
    }
    if estimate and estimate.tick < max(facts["run_tick"], carried["ticks"]):
        estimate = None
    return {
        "estimator": estimator,
        "stream": stream,
        "counts": counts,
        "other_drops": carried["drops"],
        "estimate": estimate,
        "jump": jump,
        "notice": facts["notice"],
    }
