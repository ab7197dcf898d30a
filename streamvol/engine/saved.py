"""The stored form of one symbol. Fields go by name, so that one can be added without a new version."""

from typing import Any

import msgspec

from streamvol.core.events import Alert, Estimate, Jump
from streamvol.engine.ordering import NO_SEQ, Stream
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol_connectors.errors import InputError

VERSION = 2


class Saved(msgspec.Struct):
    version: int = VERSION
    estimator: bytes = b""
    stream: Stream = msgspec.field(default_factory=Stream)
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
    forecast_minute: int | None = None


encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Saved | tuple[dict[str, Any], bytes]).decode


def decode(data: bytes) -> Saved:
    saved = _decode(data)
    if not isinstance(saved, Saved):
        return _from_version_1(*saved)
    if saved.version > VERSION:
        raise InputError(f"a symbol's state has format {saved.version}; upgrade streamvol to read it")
    return saved


def _from_version_1(facts: dict[str, Any], estimator: bytes) -> Saved:
    gate, carried = facts["gate"], facts["carried"]
    estimate = msgspec.convert(facts["estimate"], Estimate | None)
    jump = msgspec.convert(facts["jump"], Jump | None)

    def number(seq: int | None) -> int:
        return NO_SEQ if seq is None else seq

    restored = SpotVolatility.restore(estimator)
    stream = Stream(
        passed=gate["passed"],
        last_seq=number(gate["last_seq"]),
        newest_ns=restored.time_ns or gate["last_time_ns"],
        newest_ticks=gate["recent_ns"].count(gate["last_time_ns"]),
        used_ns=gate["arrival_ns"],
        arrival_ns=gate["arrival_ns"],
        first_seq=number(gate["first_seq"]),
        day_starts_ns=[gate["first_time_ns"]],
        held=[(time_ns, price, number(seq), 0) for time_ns, price, seq in gate["held"]],
        **{name: gate[name] for name in ("held_earlier", "ignored", "duplicates", "gaps")},
    )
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
    return Saved(VERSION, estimator, stream, counts, carried["drops"], estimate, jump, facts["notice"])
