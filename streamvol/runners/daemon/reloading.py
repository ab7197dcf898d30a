"""Which settings a running daemon can take on."""

from streamvol.engine.engine import Engine
from streamvol.runners.shared.changed_settings import describe_changes
from streamvol.runners.shared.settings import Settings

RELOADABLE = (
    *("symbols", "feeds", "pairs", "alerts", "log_level", "max_symbols", "stale_seconds", "reorder_ms"),
    *("forecast_horizons", "history_hours", "earlier_runs_days", "record_days", "estimator", "overrides"),
    *("news", "news_tz", "rolls", "books", "correlated", "lateness_seconds"),
)


def reloadable_part(old: Settings, new: Settings, engine: Engine) -> tuple[Settings, list[str]]:
    """`old` with the changes that need no restart, and a sentence on each kind that does."""
    changed = [name for name in Settings.model_fields if getattr(old, name) != getattr(new, name)]
    taken, notes = [name for name in changed if name in RELOADABLE], []
    if fixed := [name for name in changed if name not in (*RELOADABLE, "adopt_settings")]:
        notes.append(f"{', '.join(fixed)} cannot change without a restart: kept as before")
    if changes := describe_changes(engine, new.engine):
        taken = [name for name in taken if name not in ("estimator", "overrides")]
        notes.append(f"{changes}, which needs a restart with --adopt-settings: kept as before")
    return old.model_copy(update={name: getattr(new, name) for name in taken}), notes
