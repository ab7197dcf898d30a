"""What every file format is reduced to."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import lru_cache

import polars as pl

from streamvol_connectors.errors import InputError

MAX_COLUMNS = 4000  # The S&P 500 from yfinance takes 3,000.
SAMPLE_ROWS = 1000
BATCH_ROWS = 250_000

Wanted = Mapping[str, type[pl.DataType]]


class NoTicksError(InputError):
    """A sound file that has no ticks to give, such as a holiday's."""


class BarsError(InputError):
    """The file holds bars (open, high, low, close), which `read_bars` reads."""


class NotATableError(InputError):
    """The content is no table of times and prices at all, like the read-me in an archive."""


class Table(ABC):
    """Rows under distinct column names, which can be read any number of times.

    `sample` has every column of the first rows. Without a header they are "column 1" and so on.
    `title` is the first line above the header, and `separator` is empty but for delimited text.
    """

    format: str
    sample: pl.DataFrame
    has_header = True
    title = ""
    separator = ""

    @abstractmethod
    def frames(self, wanted: Wanted, *, quiet: bool = False) -> Iterator[pl.DataFrame]:
        """The wanted columns, a bounded batch at a time.

        The types are a wish: a batch comes as text if a cell does not fit, or as the format stores it.
        Rows, and those that are lost here, are counted in the report unless `quiet`.
        """


@lru_cache(maxsize=1024)
def key_of(name: str) -> str:
    """A column name without case, spaces or punctuation: `<Bid Price>` gives `bidprice`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold()).replace("μ", "u")


def distinct_names(header: list[str]) -> list[str]:
    """`header` with blanks and repeats named after their place. Polars reads `*` and `^...$` as patterns."""
    if len(header) > MAX_COLUMNS:
        raise InputError(f"it has over {MAX_COLUMNS:,} columns; export those of the ticks alone")
    names: dict[str, None] = {}
    for place, name in enumerate(header, 1):
        name = "".join(filter(str.isprintable, name)).strip().lstrip("*")
        name = (name.lstrip("^*") if name.endswith("$") else name) or f"column {place}"
        while name in names:
            name += "'"
        names[name] = None
    return list(names)
