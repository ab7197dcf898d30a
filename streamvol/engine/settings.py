"""What a runner tells the engine."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from streamvol.estimators.live.settings import EstimatorSettings


@dataclass(frozen=True)
class EngineSettings:
    """The estimator's settings for every symbol, and for some symbols their own."""

    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    overrides: Mapping[str, EstimatorSettings] = field(default_factory=dict)
    max_symbols: int | None = None

    def estimator_for(self, symbol: str) -> EstimatorSettings:
        return self.overrides.get(symbol, self.estimator)
