"""What shows only where one file follows another, and so not to the task that reads a single file."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import polars as pl

from streamvol.runners.backfill.packs import Part, Receipt
from streamvol_connectors.errors import InputError
from streamvol_replay.rolls import find_rolls
from streamvol_replay.splits import OTHER_INSTRUMENT_RATIO

# Over a longer pause the return is left out of the estimates, and a share may well have split.
_ADJOINING_NS = 600 * 10**9


def roll_factors(receipts: Sequence[Receipt]) -> dict[tuple[str, str], float]:
    """By path and symbol, what takes the rolls between files out of their prices. `receipts` are in order."""
    spans = [[pl.DataFrame(receipt.contracts)] if receipt.contracts else [] for receipt in receipts]
    rolls, factors = find_rolls(spans, is_settled=True), {}
    if all(scaled is None for scaled in rolls.factors):
        return {}
    following: dict[str, float] = {}  # A file that names no contract is taken to have the next one's.
    for receipt, scaled in zip(receipts[::-1], rolls.factors[::-1], strict=True):
        of_contract = {} if scaled is None else {(s, c): factor for s, c, factor in scaled.iter_rows()}
        own: dict[str, float] = {}
        for span in sorted(receipt.contracts, key=lambda span: -span["first_ns"]):
            following[span["symbol"]] = of_contract.get((span["symbol"], span["contract"]), 1.0)
            # The reader has already brought the file's earlier contracts to the level of its last.
            own.setdefault(span["symbol"], following[span["symbol"]])
        for symbol in {piece.symbol for piece in receipt.pieces}:
            factors[receipt.path, symbol] = own.get(symbol, following.get(symbol, 1.0))
    return factors


def check_levels(parts: Iterable[Part]) -> None:
    """Raise `InputError` if one symbol's price leaps, as no market's does, from a file to the next."""
    for before, after in pairwise(parts):
        old, new = before.pieces[-1].last_level * before.factor, after.pieces[0].first_level * after.factor
        adjoins = before.source != after.source and 0 <= after.first_ns - before.last_ns < _ADJOINING_NS
        if adjoins and max(old, new) > OTHER_INSTRUMENT_RATIO * min(old, new) > 0:
            raise InputError(
                f"the prices of {after.pieces[0].symbol} leap from {old:.6g} in {before.source} to {new:.6g} "
                f"in {after.source}; correct the wrong file or --forget it, "
                "or give --leaps keep if both are true"
            )
