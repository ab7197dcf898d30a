"""The flags that say where a command's table goes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from streamvol.cli.overwriting import refuse_overwriting

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True)
class OutputFlags:
    """Call `check` before the work and `write` after it."""

    output: Annotated[
        Path | None, Option("--output", "-o", help="Write to this file: .csv, .json, .jsonl or .parquet.")
    ] = None
    table_format: Annotated[
        str | None, Option("--format", help="table, csv, json, jsonl or parquet; by default the suffix's.")
    ] = None

    def check(self, inputs: Iterable[Path] = ()) -> None:
        """Refuse what `write` would fail on, and a file that is one of `inputs` or holds the user's data."""
        from streamvol.core.tables import choose_format

        refuse_overwriting(self.file, inputs)
        choose_format(self.file, self.table_format)

    def write(self, frame: "pl.DataFrame") -> None:
        """Write `frame` to the file, or to standard output."""
        from streamvol.core.tables import write_table

        write_table(frame, self.file, self.table_format)

    def write_parts(self, parts: "Iterator[pl.DataFrame]") -> None:
        """The same for a table that is too large to be held at once."""
        from streamvol.core.tables import write_parts

        write_parts(parts, self.file, self.table_format)

    @property
    def file(self) -> Path | None:
        """None stands for standard output."""
        return None if self.output == Path("-") else self.output
