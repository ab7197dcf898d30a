"""The tables of settings.md and fields.md, from the fields' docstrings: cog -r -I docs docs/*.md"""

import json
from collections.abc import Mapping
from dataclasses import MISSING, fields
from functools import cache
from pathlib import Path

import cog
import griffe
from typer.main import get_command

import streamvol as sv
from streamvol.cli.main import build_app
from streamvol.engine.rules import AlertRule
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.runners.shared.kafka_settings import KafkaSettings
from streamvol.runners.shared.setting_fields import SettingFields

EVENTS = ("Estimate", "Forecast", "Jump", "SettledJump", "Alert", "Covolatility", "Risk", "CommonJump")
_IN_MOST_EVENTS = ("symbol", "seq", "time_ns")
_FLAGS_NAMED_OTHERWISE = {"tz": "--trading-tz", "options": "--kafka-option"}


@cache
def _source() -> griffe.Module:
    return griffe.load("streamvol", search_paths=[Path(sv.__file__).parents[1]])


def _described(kind: type) -> griffe.Class:
    return _source()[f"{kind.__module__}.{kind.__name__}".removeprefix("streamvol.")]


def _meaning(member: griffe.Object) -> str:
    if not member.docstring:
        raise ValueError(f"{member.path} needs a docstring for the manual")
    return " ".join(member.docstring.value.partition("\n\n")[0].split())


def _write_table(heading: str, meanings: Mapping[str, str]) -> None:
    cog.outl(f"\n| {heading} | Meaning |\n|---|---|")
    for name, meaning in meanings.items():
        cog.outl(f"| {name} | {meaning} |")
    cog.outl()


def _write_settings(kind: type, defaults: Mapping[str, object], command: str | None = None) -> None:
    options = get_command(build_app((command,))).commands[command].params if command else []
    flags = {flag for option in options for flag in option.opts}
    rows = {}
    for name, default in defaults.items():
        spelled = "--" + name.replace("_", "-")
        own = flags & {_FLAGS_NAMED_OTHERWISE.get(name, spelled), spelled.removesuffix("s")}
        value = "" if default in (None, (), MISSING) else f" = {json.dumps(default)}"
        written = ", ".join(f"`{each}`" for each in (name + value, *own))
        rows[written] = _meaning(_described(kind)[name])
    _write_table("Setting, default and flag" if command else "Key and default", rows)


def _model_defaults(model: type[SettingFields | KafkaSettings]) -> dict[str, object]:
    return {name: None if each.default_factory else each.default for name, each in model.model_fields.items()}


def daemon_settings() -> None:
    _write_settings(SettingFields, _model_defaults(SettingFields), "run")


def kafka_settings() -> None:
    _write_settings(KafkaSettings, _model_defaults(KafkaSettings), "worker")


def estimator_settings() -> None:
    _write_settings(EstimatorSettings, {each.name: each.default for each in fields(EstimatorSettings)}, "run")


def alert_keys() -> None:
    _write_settings(AlertRule, {each.name: each.default for each in fields(AlertRule)})


def event_fields() -> None:
    for name in EVENTS:
        event = _source()[name]
        own = [each.name for each in fields(getattr(sv, name)) if each.name in event.members]
        cog.outl(f"## {name}\n\n{_meaning(event)}")
        _write_table(
            "Field", {f"`{each}`": _meaning(event[each]) for each in own if each not in _IN_MOST_EVENTS}
        )
