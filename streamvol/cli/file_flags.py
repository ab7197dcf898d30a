"""The flags of every command that reads tick files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from streamvol_replay.bars.merge import MergedBars
    from streamvol_replay.merge import MergedFiles
    from streamvol_replay.options import ReadOptions

Text = str | None


@dataclass(frozen=True)
class FileFlags:
    """Needed only for what a file does not tell; a refusal names the flag to give."""

    tz: Annotated[Text, Option(help="Zone of times that name none: America/New_York.")] = None
    date: Annotated[Text, Option(help="First day of a file that has only times of day: 2024-10-18.")] = None
    symbol: Annotated[Text, Option(help="Name the file's instrument, or pick one of several.")] = None
    time_column: Annotated[Text, Option(help="Name or number; several as date,time.")] = None
    price_column: Annotated[Text, Option(help="Name or number; bid,ask gives the mid.")] = None
    symbol_column: Annotated[Text, Option(help="Name or number; several as symbol,expiry.")] = None
    time_unit: Annotated[Text, Option(help="Of numeric times: s, ms, us, ns, hhmmss, excel, dotnet.")] = None
    date_order: Annotated[Text, Option(help="How to read 01/02/03: dmy, mdy or ymd.")] = None
    price_scale: Annotated[float | None, Option(help="Multiply the file's prices by this.")] = None
    decimal: Annotated[Text, Option(help="Of prices: point, comma, 8ths, 32nds or 64ths.")] = None
    encoding: Annotated[Text, Option(help="Text encoding, such as cp1251.")] = None
    epochs: Annotated[Text, Option(help="The clock that epochs count: utc, or local (that of --tz).")] = None
    session_date: Annotated[
        Text, Option(help="The date of a session that passes midnight: its first, its last, or calendar.")
    ] = None
    sides: Annotated[Text, Option(help="What rows marked bid or ask are: quotes or trades.")] = None
    sheet: Annotated[Text, Option(help="The one sheet of a workbook to read, by name or number.")] = None
    leaps: Annotated[Text, Option(help="keep: take every leap in price as true, a roll's too.")] = None
    stamped: Annotated[Text, Option(help="What the time of a bar is: its start or its end.")] = None
    splits: Annotated[Text, Option(help="Take these out of the earlier prices: NVDA@2024-06-10=10:1.")] = None

    def options(self, market_tz: str | None = None) -> "ReadOptions":
        """The same, checked, for `TickFile`. `market_tz` is for times whose zone nothing else tells."""
        from streamvol_replay.options import ReadOptions

        return ReadOptions(**asdict(self), market_tz=market_tz)


def load_ticks(paths: Sequence[Path | str], flags: FileFlags, market_tz: str | None = None) -> "pl.DataFrame":
    """The ticks of all files in time order, with what was assumed and skipped on standard error.

    A file that is named twice counts once, and one without ticks is passed over if others have some.
    `time` is shown in the zone that the first file used.
    """
    import polars as pl

    with reading(paths, flags, market_tz) as files:
        ticks = files.read()
    return ticks.with_columns(pl.col("time").dt.convert_time_zone(files.market_zone))


@contextmanager
def reading(
    paths: Sequence[Path | str], flags: FileFlags, market_tz: str | None, *, or_bars: bool = False
) -> "Iterator[MergedFiles | MergedBars]":
    """The files, to be read in the block. Then what was assumed and skipped goes to standard error."""
    from streamvol.cli.progress import say
    from streamvol_replay.merge import MergedFiles
    from streamvol_replay.opening import merge_one_kind
    from streamvol_replay.reading import BarsError

    if not paths:
        raise InputError("name at least one tick file")
    files = (merge_one_kind if or_bars else MergedFiles)(paths, flags.options(market_tz), restartable=True)
    try:
        yield files
    except BarsError as error:
        raise InputError(
            f"{str(error).partition(';')[0]}, and this command looks at moves from tick to tick, which a "
            "bar hides; give ticks, or use estimate, evaluate or daily, which take bars"
        ) from error
    for note in files.notes():
        say(note)
