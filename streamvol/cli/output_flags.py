"""The flags that say where a command's table goes."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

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

    def check(self) -> None:
        """Refuse a format or a destination that `write` would fail on."""
        from streamvol.tables import choose_format

        choose_format(self._file, self.table_format)

    def write(self, frame: "pl.DataFrame") -> None:
        """Write `frame` to the file, or to standard output."""
        from streamvol.tables import write_table

        write_table(frame, self._file, self.table_format)

    @property
    def _file(self) -> Path | None:
        return None if self.output == Path("-") else self.output
