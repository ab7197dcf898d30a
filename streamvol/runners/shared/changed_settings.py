"""Stored symbols whose estimator settings are not today's. They cannot go on without warming up afresh."""

from collections.abc import Container
from dataclasses import asdict

from streamvol.engine.engine import Engine
from streamvol.engine.instrument import Instrument
from streamvol.engine.settings import EngineSettings
from streamvol_connectors.errors import StreamvolError


def changed_symbols(engine: Engine, settings: EngineSettings) -> list[Instrument]:
    """Those whose estimator settings are not the ones that `settings` would give them."""
    instruments = engine.instruments.values()
    return [each for each in instruments if not settings.allows(each.estimator.settings, each.symbol)]


def describe_changes(engine: Engine, settings: EngineSettings, unreplayed: Container[str] = ()) -> str | None:
    """What adopting `settings` would restart, if anything that has seen a tick."""
    changed = changed_symbols(engine, settings)
    if not (changed := [each for each in changed if each.estimator.ticks or each.symbol in unreplayed]):
        return None
    symbol = changed[0].symbol
    old, new = asdict(changed[0].estimator.settings), asdict(settings.estimator_for(symbol))
    changes = ", ".join(f"{name} from {old[name]} to {new[name]}" for name in old if old[name] != new[name])
    others = f" and {len(changed) - 1:,} more" if len(changed) > 1 else ""
    return f"the estimator settings of {symbol}{others} changed ({changes})"


def refuse_changes(engine: Engine, settings: EngineSettings, unreplayed: Container[str] = ()) -> None:
    """Raise if adopting `settings` would restart a symbol that has had ticks, or has some in `unreplayed`."""
    if changes := describe_changes(engine, settings, unreplayed):
        raise StreamvolError(
            f"{changes} since the state was saved: put them back, or start once with --adopt-settings, "
            "which keeps history, jumps and numbering but warms them up afresh"
        )
