"""What all results share: a table for polars, and the same for pandas."""

from datetime import UTC, tzinfo
from typing import TYPE_CHECKING, Literal

from streamvol_connectors.errors import check_choice

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

EventTable = Literal["estimates", "jumps"]


def wants_jumps(table: EventTable) -> bool:
    check_choice("table", table, ("estimates", "jumps"))
    return table == "jumps"


def as_pandas(
    frame: "pl.DataFrame", zone: tzinfo | None, index: str | None = None, market_zone: tzinfo = UTC
) -> "pd.DataFrame":
    """`frame` with its times in `zone`; without one, naive on the clock of `market_zone`.

    Polars' own conversion would need pyarrow.
    """
    import pandas as pd
    import polars as pl

    columns = {column.name: column.to_numpy() for column in frame}
    for name, kind in frame.schema.items():
        if isinstance(kind, pl.Datetime):
            times = pd.DatetimeIndex(columns[name], tz="UTC").tz_convert(zone or market_zone)
            columns[name] = times if zone else times.tz_localize(None)
    labels = None if index is None else pd.Index(columns.pop(index), name=index)
    return pd.DataFrame(columns, labels)
