"""Which files a command may replace: earlier results, and never the user's data.

The test is of what a file is, not of whether our reader takes it for ticks: many a tick file needs flags.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import polars as pl

RESULT_COLUMNS = (
    ("symbol", "time", "price", "variance_per_tick"),  # estimate
    ("symbol", "time", "tick", "size", "score"),  # estimate --show jumps
    ("symbol", "session", "continuous_variance"),  # daily, and estimate --show days
    ("symbol", "date", "ticks", "trading_seconds"),  # the latter, in 0.2.0
    ("symbol_a", "symbol_b", "time", "covariance_per_second"),  # covolatility
    ("symbol", "event", "window", "statistic"),  # events
    ("symbol", "name", "currency", "importance", "releases"),  # events --news
    ("symbol", "block_ticks", "block_seconds"),  # signature
    ("symbol", "horizon_s", "forecasts"),  # evaluate
    ("symbol", "date", "trading_seconds", "estimated_variance"),  # evaluate --show days
    ("time", "sd", "loss_95"),  # risk
    ("limit", "periods", "expected"),  # risk --show backtest
    ("symbol", "amount", "contribution"),  # risk --show shares
    ("common_jump", "time", "symbol"),  # risk --show jumps
    ("type", "schema", "symbol", "time"),  # replay
)
"""How each table of results starts. A command with a new table adds it here."""

_FEATURE_COLUMNS = {"usual_volatility", "last_jump_size", "seconds_since_jump"}
"""They come after the user's own."""
_TICK_COLUMNS = ("symbol", "time", "price")
_HEAD_BYTES = 65_536
_SAMPLE_TICKS = 100
_PICTURE = re.compile(rb"\x89PNG|%PDF|(<\?xml[^>]*>\s*)?(<!DOCTYPE svg|<svg)")
_PRICE_AS_WE_WRITE_IT = re.compile(rb'\.\d{3,9}Z(?:,| +|","price":)(\d[\d.e+-]*)')
_QUOTED_DIGITS = 12  # No market quotes more.


def refuse_overwriting(path: Path | None, inputs: Iterable[Path] = (), flag: str = "--output") -> None:
    """Raise `InputError` if `path` is one of `inputs`, under whatever name, or holds data but no results."""
    if path is None or not path.is_file():
        return
    if any(each.exists() and each.samefile(path) for each in inputs):
        raise InputError(f"{path} is one of the files to read; give {flag} another name")
    if not _is_replaceable(path):
        raise _refusal(path, flag)


def refuse_overwriting_real_ticks(path: Path | None, simulated: "pl.DataFrame") -> None:
    """As `refuse_overwriting`, but the ticks of an earlier simulation may be replaced too."""
    if path and path.is_file() and not _is_replaceable(path) and not _is_simulated(path, simulated):
        raise _refusal(path, "--output")


def _refusal(path: Path, flag: str) -> InputError:
    return InputError(
        f"{path} holds ticks, bars or other data, and is not replaced; "
        f"give {flag} another name, or delete the file first"
    )


def _is_replaceable(path: Path) -> bool:
    head, columns = _head(path), _columns(path)
    # A tick takes two numbers.
    is_blank = len(head) < _HEAD_BYTES and head.isascii() and len(re.findall(rb"\d+", head)) < 2
    is_result = any(columns[: len(start)] == start for start in RESULT_COLUMNS)
    is_result |= _FEATURE_COLUMNS.issubset(columns)
    return is_blank or is_result or bool(_PICTURE.match(head))


def _is_simulated(path: Path, simulated: "pl.DataFrame") -> bool:
    """Whether it is written as `simulate` writes, and has what no market's file has."""
    import numpy as np
    import polars as pl

    head, columns = _head(path), _columns(path)
    if columns == (*_TICK_COLUMNS, "true_variance_per_second", "true_jump", *columns[5:]):
        return True
    if columns != _TICK_COLUMNS:
        return False
    if head.startswith(b"PAR1"):
        with path.open("rb") as file:
            first = pl.scan_parquet(file).head(_SAMPLE_TICKS).collect()
        if first.schema != simulated.select(_TICK_COLUMNS).schema:
            return False
        prices, symbol_is_sim = first["price"].drop_nulls().to_list(), first["symbol"].first() == "SIM"
    else:
        prices = [float(text) for text in _PRICE_AS_WE_WRITE_IT.findall(head)[:_SAMPLE_TICKS]]
        symbol_is_sim = bool(re.search(rb'(^|"symbol":")SIM[,"\s]', head, re.MULTILINE))
    again = simulated["price"][:_SAMPLE_TICKS]
    is_same = len(prices) == len(again) and np.allclose(prices, again, rtol=1e-9, atol=0)
    unrounded = {price for price in prices if float(f"{price:.{_QUOTED_DIGITS}g}") != price}
    return bool(prices) and (symbol_is_sim or is_same or len(unrounded) > 0.9 * len(prices))


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _columns(path: Path) -> tuple[str, ...]:
    """The columns' names, if the file is in a format that we write."""
    import polars as pl

    head = _head(path)
    if head.startswith(b"PAR1"):
        try:
            with path.open("rb") as file:
                return tuple(pl.read_parquet_schema(file))
        except pl.exceptions.PolarsError:
            return ()
    if head.startswith((b"{", b"[")):
        names = re.findall(rb'"(\w+)":', head.partition(b"}")[0])
    else:
        names = re.split(rb",| +", head.partition(b"\n")[0].strip())
    return tuple(name.decode(errors="replace") for name in names)
