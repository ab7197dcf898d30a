"""A user's file of positions: JSON, or a table with the columns symbol and amount."""

import json
from pathlib import Path
from typing import Any

import polars as pl

from streamvol.estimators.market.covariance import as_positions
from streamvol_connectors.errors import InputError

_MOST_BYTES = 2**24


def read_positions(path: Path) -> dict[str, float]:
    """Money by symbol. Rows of one symbol add up."""
    with path.open("rb") as file:
        data = file.read(_MOST_BYTES + 1)
    try:
        if len(data) > _MOST_BYTES:
            raise InputError(f"a file of positions holds at most {_MOST_BYTES >> 20} MB")
        suffix = path.suffix.lower()
        held = as_positions(_from_json(data) if suffix == ".json" else _from_table(data, suffix))
    except (InputError, ValueError, RecursionError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from error
    if not held:
        raise InputError(f"{path} holds no position other than zero")
    return held


def _from_json(data: bytes) -> Any:
    """As on the topic `positions/<book>`, or the inner object alone."""
    found = json.loads(data)
    return found.get("positions", found) if isinstance(found, dict) else found


def _from_table(data: bytes, suffix: str) -> dict[str, float]:
    table = pl.read_parquet(data) if suffix == ".parquet" else pl.read_csv(data, infer_schema=False)
    table = table.rename(lambda name: name.strip().lower()).filter(~pl.all_horizontal(pl.all().is_null()))
    if not {"symbol", "amount"} <= set(table.columns):
        raise InputError(
            "it needs the columns symbol and amount, split by commas; an amount is money, not shares"
        )
    written = table.select(pl.col("symbol", "amount").cast(pl.String).str.strip_chars())
    amounts = written["amount"].cast(pl.Float64, strict=False)
    for symbol, text in written.filter(amounts.is_null()).head(1).rows():
        raise InputError(f"the amount of {symbol} is {text!r:.40}; write a plain number, such as -2500000.50")
    return dict(written.with_columns(amounts).group_by("symbol", maintain_order=True).sum().rows())
