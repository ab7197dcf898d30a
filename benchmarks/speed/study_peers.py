"""What a user would write with pandas or polars in place of a study or a command. It runs as a script too."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

_SPAN = 1_000
_HALF_LIVES_MINUTES = (2, 10, 60, 400, 2_000)
_RETURN = pl.col("price").log().diff().over("symbol")


def estimate(ticks: pl.DataFrame) -> pl.DataFrame:
    return ticks.with_columns(variance=(_RETURN**2).ewm_mean(span=_SPAN).over("symbol"))


def signature(ticks: pl.DataFrame) -> pl.DataFrame:
    """Realised variance from every k-th tick."""
    log_price, lengths = np.log(ticks["price"].to_numpy()), [1, 2, 5, 10, 20, 50, 100, 200, 500, 1_000]
    return pl.DataFrame({"k": lengths, "variance": [(np.diff(log_price[::k]) ** 2).sum() for k in lengths]})


def _minutes(ticks: pl.DataFrame, every: str = "1m") -> pl.DataFrame:
    closes = ticks.group_by("symbol", pl.col("time").dt.truncate(every)).agg(pl.last("price"))
    return closes.sort("time").with_columns(square=_RETURN**2)


def evaluate(ticks: pl.DataFrame) -> pl.DataFrame:
    """An EWMA's loss at five minutes."""
    square = pl.col("square")
    ratio = (square.rolling_mean(5).shift(-5) / square.ewm_mean(half_life=15)).over("symbol")
    losses = _minutes(ticks).with_columns(loss=ratio - ratio.log() - 1)
    return losses.group_by("symbol").agg(pl.col("loss").filter(pl.col("loss").is_finite()).mean())


def features(ticks: pl.DataFrame) -> pl.DataFrame:
    return _minutes(ticks, "5m").with_columns(pl.col("square").ewm_mean(half_life=6).over("symbol"))


def daily(ticks: pl.DataFrame) -> pl.DataFrame:
    return _minutes(ticks, "5m").group_by("symbol", pl.col("time").dt.date()).agg(pl.sum("square"))


def risk(ticks: pl.DataFrame) -> pl.DataFrame:
    """An EWMA of the squared profit of equal positions."""
    profits = _minutes(ticks, "5m").with_columns(profit=_RETURN).group_by("time").agg(pl.sum("profit"))
    return profits.sort("time").with_columns(variance=(pl.col("profit") ** 2).ewm_mean(half_life=30))


def inspect(ticks: pl.DataFrame) -> pl.DataFrame:
    return ticks.describe()


def simulate(ticks: pl.DataFrame) -> pl.DataFrame:
    return ticks.with_columns(price=np.exp(np.random.default_rng(0).normal(0, 1e-4, len(ticks)).cumsum()))


def events(ticks: pl.DataFrame) -> pl.DataFrame:
    return estimate(ticks).group_by(pl.col("time").dt.truncate("10m")).agg(pl.mean("variance"))


def window_statistics(variance: Any, events: Any) -> list[tuple[float, float, float]]:
    """Of a pandas Series, in two windows about each event."""
    minute = np.timedelta64(1, "m")
    edges = [(at + start * minute, at + end * minute) for at in events for start, end in ((-5, 5), (0, 105))]
    return [(part.mean(), part.max(), part.diff().abs().sum()) for part in (variance[a:b] for a, b in edges)]


def seasonal_har(bars: Any) -> list[Any]:
    """Of a pandas frame, for 5 and 30 minutes, with equal weights: fitting those would take longer still."""
    squares = np.log(bars.pivot(index="end", columns="symbol", values="close")).diff() ** 2
    by_minute = squares.groupby(squares.index.hour * 60 + squares.index.minute)
    usual = by_minute.transform(lambda days: days.ewm(halflife=30).mean().shift())
    usual = usual.rolling(15, center=True, min_periods=1).mean()
    levels = [np.sqrt((squares / usual).ewm(halflife=minutes).mean()) for minutes in _HALF_LIVES_MINUTES]
    level = (sum(levels) / len(levels)) ** 2
    return [level * usual.rolling(minutes).sum().shift(-minutes) for minutes in (5, 30)]


def _save(table: pl.DataFrame, output: Path) -> None:
    if output.suffix == ".png":
        from matplotlib.figure import Figure

        (figure := Figure()).subplots().plot(table[:, -1])
        figure.savefig(output)
    elif not output.suffix:
        table.with_columns(date=pl.col("time").dt.date()).write_parquet(
            output, partition_by=["symbol", "date"]
        )
    else:
        formats = {".txt": "csv", ".jsonl": "ndjson"}
        getattr(table, f"write_{formats.get(output.suffix, output.suffix[1:])}")(output)


if __name__ == "__main__":
    study, source, output = sys.argv[1:]
    table = pl.read_csv(source, try_parse_dates=True) if source.endswith(".csv") else pl.read_parquet(source)
    _save(globals()[study](table.rename({"end": "time", "close": "price"}, strict=False)), Path(output))
