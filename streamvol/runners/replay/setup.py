"""What a replay takes from its flags, and from a daemon's settings file."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from streamvol.core.horizons import Horizon
from streamvol.core.news import News
from streamvol.engine.settings import EngineSettings
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.errors import InputError


@dataclass(frozen=True)
class Setup:
    engine: EngineSettings
    symbols: tuple[str, ...] = ()
    """The only ones that the daemon would hear; none stands for all."""
    book_output: Path | None = None
    risk_horizons_s: tuple[float, ...] = ()
    """The file's."""

    def with_books(self, output: Path) -> "Setup":
        """Also write the events of the settings' books."""
        engine = self.engine
        if not (self.risk_horizons_s and (engine.correlated or any(engine.books.values()))):
            raise InputError(
                "--book-output needs --config, with positions under [books.NAME] or `correlated`"
            )
        if engine.forecast_horizons and engine.risk_horizons_s != self.risk_horizons_s:
            raise InputError("with --book-output, --forecast must name the horizons of the settings file")
        return replace(self, book_output=output)

    @property
    def working(self) -> EngineSettings:
        """Books need forecasts, whether or not those are written."""
        if self.book_output and not self.engine.forecast_horizons:
            return replace(self.engine, forecast_horizons=self.risk_horizons_s)
        return self.engine


def load_setup(
    config: Path | None,
    flags: Mapping[str, Any],
    horizons: tuple[Horizon, ...],
    say: Callable[[str], object] = warnings.warn,
    news: Path | None = None,
    news_tz: str | None = None,
) -> Setup:
    """`flags`, keywords of the estimator, overrule the file for every symbol. `say` hears notes on the news.

    The file's own horizons do not count: a replay writes forecasts only when it is asked to.
    """

    def with_news(engine: EngineSettings) -> EngineSettings:
        return replace(engine, news=News.read(news, news_tz, engine.common_zone(), say)) if news else engine

    if config is None:
        return Setup(with_news(EngineSettings(EstimatorSettings(**flags), forecast_horizons=horizons)))
    from streamvol.runners.shared.settings import load_settings

    daemon = load_settings(config, news=news, news_tz=news_tz)
    news, news_tz = daemon.news, daemon.news_tz
    overruled = set(flags)
    if "calendar" in flags or "trading_hours" in flags:
        overruled |= {"calendar", "trading_hours"}
    if "calendar" in flags:
        overruled.add("tz")
    engine = replace(
        daemon.engine,
        estimator=EngineSettings(daemon.estimator, {"*": flags}).estimator_for(""),
        overrides={
            pattern: {name: value for name, value in changes.items() if name not in overruled}
            for pattern, changes in daemon.engine.overrides.items()
        },
        forecast_horizons=horizons,
    )
    # `symbols` limits only what comes from the broker.
    return Setup(
        with_news(engine), () if daemon.feeds else daemon.symbols, None, daemon.engine.risk_horizons_s
    )
