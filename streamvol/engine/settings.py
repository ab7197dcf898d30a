"""What a runner tells the engine."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np

from streamvol.core.calendars import NEVER_CLOSED, zone_named
from streamvol.core.derived import DerivedKey
from streamvol.core.horizons import Horizon
from streamvol.core.inputs import Times
from streamvol.core.news import News
from streamvol.core.rolls import NO_ROLLS, as_rolls, by_pattern
from streamvol.engine.rules import MOST_RULES, AlertRule, matches
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.errors import InputError
from streamvol_connectors.venue_calendars import venue_calendar

_LONGEST_LATENESS_S = 600


@dataclass(frozen=True)
class EngineSettings:
    """What is not asked for here costs nothing."""

    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    overrides: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Changes to `estimator`, by symbol or pattern."""
    news: News | None = None
    rolls: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """The times of splits and contract rolls, by symbol or pattern."""
    max_symbols: int | None = None
    listed: frozenset[str] = frozenset()
    """Symbols that are taken even beyond `max_symbols`."""
    reorder_ms: float | None = None
    """Ticks wait so long for earlier ones to catch up. By default each symbol's lateness decides."""
    forecast_horizons: tuple[Horizon, ...] = ()
    """Each symbol is forecast on its first tick in each minute."""
    alerts: tuple[AlertRule, ...] = ()
    derived: tuple[DerivedKey, ...] = ()
    """What to derive from several symbols, once the runner calls `Engine.derived.start_missing`."""
    books: Mapping[str, Mapping[str, float] | None] = field(default_factory=dict)
    """Each one's money by symbol, or None if only messages say what it holds."""
    correlated: tuple[str, ...] = ("*",)
    """Patterns of the symbols whose correlations are learned, besides those that a book holds."""
    lateness_s: float = 10.0
    """How far a symbol's ticks may be behind most others', and still count for the correlations."""

    def __post_init__(self) -> None:
        if not (isinstance(self.lateness_s, int | float) and 0 <= self.lateness_s <= _LONGEST_LATENESS_S):
            raise InputError(
                f"lateness_s must be from 0 to {_LONGEST_LATENESS_S}, not {self.lateness_s!r:.40}"
            )
        names = [rule.name for rule in self.alerts]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"two alerts are named {twice[0]}; give each its own name")
        if len(names) > MOST_RULES:
            raise InputError(f"there are {len(names)} alerts; at most {MOST_RULES} are allowed")

    @property
    def risk_horizons_s(self) -> tuple[float, ...]:
        """Those of a book's published risk. The close is left out, since its symbols need not share one."""
        return tuple(each for each in self.forecast_horizons if not isinstance(each, str))

    def common_zone(self) -> str | None:
        """The market's zone, if these settings name one, and only one, other than UTC."""
        each = self.estimator, *map(self.estimator_for, self.overrides)
        zones = {settings.zone.key for settings in each} - {"UTC"}
        return zones.pop() if len(zones) == 1 else None

    @property
    def zone_of_news(self) -> ZoneInfo:
        """For the times of releases that name none."""
        return zone_named(self.common_zone() or self.estimator.zone.key)

    def estimator_for(self, symbol: str) -> EstimatorSettings:
        """The user's settings, and if they name no hours, the calendar of the symbol's venue."""
        chosen = self._chosen_for(symbol)
        if chosen.calendar or chosen.trading_hours or not (calendar := venue_calendar(symbol)):
            return chosen
        return replace(chosen, calendar=calendar, tz=chosen.tz if calendar == NEVER_CLOSED else None)

    def brief(self, estimator: SpotVolatility) -> SpotVolatility:
        """Tell an estimator what is scheduled. That is no part of its own settings, and may change."""
        if estimator.news is not self.news:
            estimator.news = self.news
        if self.rolls or len(estimator.rolls):
            estimator.rolls = self.rolls_for(estimator.symbol)
        return estimator

    def with_rolls(self, given: Any) -> Self:
        """From a mapping of patterns to times, a frame with `symbol` and `time`, or the times of all."""
        rolls = {
            pattern: tuple(as_rolls(times, self.estimator_for(pattern).zone).tolist())
            for pattern, times in by_pattern(given).items()
        }
        return replace(self, rolls=rolls)

    def rolls_for(self, symbol: str) -> Times:
        """Those of every pattern that matches."""
        own = [times for pattern, times in self.rolls.items() if matches(symbol, pattern)]
        return np.unique(np.array([*chain(*own)], np.int64)) if own else NO_ROLLS

    def allows(self, stored: EstimatorSettings, symbol: str) -> bool:
        """Whether a stored estimator may go on. One without its venue's calendar learns the hours."""
        return stored == self._chosen_for(symbol) or stored == self.estimator_for(symbol)

    def _chosen_for(self, symbol: str) -> EstimatorSettings:
        """Every pattern that matches applies in turn, and the symbol's own entry last."""
        patterns = [pattern for pattern in self.overrides if matches(symbol, pattern)]
        changes: dict[str, Any] = {}
        for pattern in sorted(patterns, key=symbol.__eq__):
            own = self.overrides[pattern]
            # A calendar and plain hours exclude each other, so the one that is set replaces the other.
            if own.get("calendar"):
                changes |= {"trading_hours": None, "tz": None}
            elif own.get("trading_hours"):
                changes["calendar"] = None
                if self.estimator.tz == "UTC" and not self.estimator.trading_hours:
                    changes.setdefault("tz", None)  # UTC by default is no zone for the hours
            changes |= own
        return replace(self.estimator, **changes) if changes else self.estimator
