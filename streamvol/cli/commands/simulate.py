"""`streamvol simulate`: seeded ticks whose true variance is known."""

from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any

from typer import Option

from streamvol.cli.output_flags import OutputFlags
from streamvol.cli.overwriting import refuse_overwriting_real_ticks
from streamvol_connectors.errors import InputError


def simulate(
    *,
    ticks: Annotated[int, Option(help="Ticks for each symbol and day.")] = 15_000,
    days: Annotated[int, Option(help="Days, with a night between them.")] = 1,
    seed: Annotated[int, Option(help="The same seed gives the same ticks.")] = 0,
    model: Annotated[str, Option(help="The variance: heston or constant.")] = "heston",
    variance_per_day: Annotated[float, Option(help="Its mean, of the log price.")] = 1e-5,
    noise: Annotated[str, Option(help="gaussian or uniform.")] = "gaussian",
    noise_sd: Annotated[float, Option(help="Standard deviation of the noise in the log price.")] = 2e-4,
    tick_size: Annotated[float | None, Option(help="Round prices to multiples of this.")] = None,
    jumps_per_day: Annotated[float, Option(help="Mean number of random jumps.")] = 0.0,
    jump_sd: Annotated[float, Option(help="Standard deviation of their log returns.")] = 1e-3,
    jump_at: Annotated[
        list[str] | None,
        Option(metavar="WHEN:SIZE", help="Place a jump: 0.5:0.002 is +20 bp at midday. Repeatable."),
    ] = None,
    times: Annotated[
        str, Option(help="regular, poisson or u-shape; random times differ by symbol.")
    ] = "regular",
    symbols: Annotated[
        str | None, Option(metavar="A,B", help="By default SIM, or A,B with --correlation.")
    ] = None,
    correlation: Annotated[
        str | None, Option(metavar="0.2,0.8", help="Between the symbols; several values share out each day.")
    ] = None,
    start: Annotated[
        str, Option(help="The first day's open; UTC unless it has an offset.")
    ] = "2024-01-02T14:30Z",
    day_seconds: Annotated[float, Option(help="Length of the trading day.")] = 23_400.0,
    start_price: Annotated[float, Option(help="The price at the open.")] = 110.0,
    truth: Annotated[bool, Option("--truth", help="Add the true variance, jumps and correlation.")] = False,
    output: OutputFlags,
) -> None:
    """Simulate ticks whose true variance is known.

    The defaults give the paper's Heston day. Standard output gets CSV, which every other command reads.
    """
    from streamvol.core.tables import choose_format
    from streamvol.studies.simulation import simulate as draw

    placed = [_numbers(text, ":", "--jump-at 0.5:0.002", count=2) for text in jump_at or []]
    try:
        opening = datetime.fromisoformat(start)
    except ValueError:
        raise InputError(f"--start must be written as 2024-01-02T14:30Z, not {start!r:.40}") from None
    if output.table_format is None and output.file is None:
        output = replace(output, table_format="csv")
    choose_format(output.file, output.table_format)
    laws: dict[str, Any] = {"model": model, "noise": noise, "times": times}
    frame = draw(
        ticks,
        seed=seed,
        days=days,
        variance_per_day=variance_per_day,
        noise_sd=noise_sd,
        tick_size=tick_size,
        jumps_per_day=jumps_per_day,
        jump_sd=jump_sd,
        jumps_at=[(when, size) for when, size in placed],
        symbols=None if symbols is None else [symbol.strip() for symbol in symbols.split(",")],
        correlation=None if correlation is None else _numbers(correlation, ",", "--correlation 0.2,0.8"),
        start=opening,
        day_seconds=day_seconds,
        start_price=start_price,
        truth=truth,
        **laws,
    )
    refuse_overwriting_real_ticks(output.file, frame)
    output.write(frame)


def _numbers(text: str, separator: str, example: str, count: int | None = None) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(separator)]
    except ValueError:
        numbers = []
    if not numbers or count not in (None, len(numbers)):
        raise InputError(f"cannot read {text!r:.40}; write it as in {example}")
    return numbers
