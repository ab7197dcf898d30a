"""The flags that say where a command's table goes."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import polars as pl


def refuse_overwriting(output: Path | None, inputs: Iterable[Path]) -> None:
    """Refuse an `--output` that is one of the inputs, under whatever name."""
    if output and output.is_file() and any(path.exists() and path.samefile(output) for path in inputs):
        raise InputError(f"{output} is one of the files to read; give --output another name")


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
        """Refuse a format or a destination that `write` would fail on, or that is one of `inputs`."""
        from streamvol.core.tables import choose_format

        refuse_overwriting(self._file, inputs)
        choose_format(self._file, self.table_format)

    def write(self, frame: "pl.DataFrame") -> None:
        """Write `frame` to the file, or to standard output."""
        from streamvol.core.tables import write_table

        write_table(frame, self._file, self.table_format)

    @property
    def _file(self) -> Path | None:
        return None if self.output == Path("-") else self.output
