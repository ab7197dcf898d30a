"""What all results share: a table for polars, and the same for pandas."""

from datetime import tzinfo
from typing import TYPE_CHECKING, Literal

from streamvol_connectors.errors import check_choice

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

EventTable = Literal["estimates", "jumps"]


def wants_jumps(table: EventTable) -> bool:
    check_choice("table", table, ("estimates", "jumps"))
    return table == "jumps"


def as_pandas(frame: "pl.DataFrame", zone: tzinfo | None, index: str | None = None) -> "pd.DataFrame":
    """`frame` with its times in `zone`, or naive without one. Polars' own conversion would need pyarrow."""
    import pandas as pd
    import polars as pl

    columns = {column.name: column.to_numpy() for column in frame}
    for name, kind in frame.schema.items():
        if isinstance(kind, pl.Datetime):
            columns[name] = pd.DatetimeIndex(columns[name], tz="UTC").tz_convert(zone)
    table = pd.DataFrame(columns)
    return table if index is None else table.set_index(index)
