"""The table [kafka] of the settings."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from streamvol_connectors.kafka.cluster import DEFAULT_PARTITIONS, check_name


def _flattened(options: Any, prefix: str = "") -> Any:
    """TOML reads an unquoted `sasl.username` as a table within a table."""
    if not isinstance(options, dict):
        return options
    flat: dict[str, Any] = {}
    for name, value in options.items():
        flat |= _flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


class KafkaSettings(BaseModel):
    """For workers, `forward` and a kafka:// feed."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    group: Annotated[str, AfterValidator(lambda name: check_name(name, "group"))] = "streamvol"
    """Workers of one group share the ticks and the state. A new group starts from the oldest tick."""
    partitions: Annotated[int, Field(ge=1, le=10_000)] = DEFAULT_PARTITIONS
    """How many partitions a topic gets when a worker or `forward` creates it."""
    replicas: Annotated[int, Field(ge=1, le=100)] | None = None
    """How many replicas it gets; by default as many as `ticks`. A new `ticks` gets the cluster's default."""
    commit_seconds: Annotated[float, Field(ge=0.01, le=60)] = 2.0
    """The time between checkpoints. A worker that takes over repeats about this much work."""
    options: Annotated[dict[str, str | int | float | bool], BeforeValidator(_flattened)] = Field(
        default_factory=dict, repr=False
    )
    """Client properties of librdkafka, such as those for TLS and SASL."""
