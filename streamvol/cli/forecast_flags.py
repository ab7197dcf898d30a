"""The flag that asks a replay or a backfill for forecasts."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from streamvol.core.durations import parse_duration
from streamvol_connectors.errors import InputError

_MOST_HORIZONS = 16


@dataclass(frozen=True)
class ForecastFlags:
    forecast: Annotated[
        list[str] | None,
        Option(metavar="5m,30m", help="Also forecast so far ahead, once a minute. A bare number is seconds."),
    ] = None

    def horizons(self) -> tuple[float, ...]:
        """In seconds, each once, the shortest first."""
        horizons = set()
        for text in (text for given in self.forecast or () for text in given.split(",")):
            if not 60 <= (seconds := parse_duration(text, "--forecast")) <= 86_400:
                raise InputError(f"--forecast takes horizons from 1m to 1d, not {text.strip():.40}")
            horizons.add(seconds)
        if len(horizons) > _MOST_HORIZONS:
            raise InputError(f"--forecast takes at most {_MOST_HORIZONS} horizons, not {len(horizons)}")
        return tuple(sorted(horizons))
