"""The flags of the paper's method. docs/paper.md explains each."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

from typer import Option

Text = str | None
Whole = int | None
Number = float | None


@dataclass(frozen=True)
class AsveFlags:
    """They need `--method asve`."""

    pre_average: Annotated[Whole, Option(help="ASVE: pre-average function, 1 to 7; by default 4.")] = None
    c_star: Annotated[Number, Option(help="ASVE: c over the signal-to-noise ratio.")] = None
    normalisation: Annotated[Text, Option(help="ASVE: integral (the default) or discrete.")] = None
    wavelet: Annotated[Text, Option(help="ASVE: haar (the default), db2, sym4, coif1, ...")] = None
    thresholding: Annotated[Text, Option(help="ASVE: sure (the default), hard or soft.")] = None
    threshold: Annotated[Number, Option(help="ASVE: hard or soft threshold, in standard deviations.")] = None
    j0: Annotated[Whole, Option(help="ASVE: coarsest thresholded level.")] = None
    j1: Annotated[Whole, Option(help="ASVE: finest level.")] = None
    j_interval: Annotated[Whole, Option(help="ASVE: finest level of the local standard deviation.")] = None
    jump_tests: Annotated[Text, Option(help="ASVE: both (the default), scan or increment.")] = None
    scan_threshold: Annotated[Number, Option(help="ASVE: threshold of the scan test; by default 2.81.")] = (
        None
    )
    bandwidth_seconds: Annotated[
        Number, Option(help="ASVE: half-width of the trading intensity's window.")
    ] = None

    def given(self) -> dict[str, Any]:
        """The flags that were given, as keywords for `estimate`."""
        return {name: value for name, value in asdict(self).items() if value is not None}
