"""Databento's symbols, and which of its trades are the market's."""

import re
from functools import cache

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt

EXAMPLE = "databento:GLBX.MDP3:ES.v.0,NQZ6"

_SYMBOL = re.compile(r"[\w .:/+*!#^$%&()~=@-]{1,70}", re.ASCII)
_CONTINUOUS = re.compile(r"([^.]+)\.([CNV])\.(\d+)", re.IGNORECASE)
_MANY_CONTRACTS = re.compile(r".*\.(FUT|OPT|SPOT)|ALL_SYMBOLS")
# Among shares a dash marks a preferred one. Among futures, a dash or a colon joins the legs of a spread.
_SPREAD = re.compile(r"(GLBX|IFEU|IFLL|IFUS|NDEX|XCBF|XEEE|XEUR)\.\w+:(.*[-:].*|.*\.SPD)")
# Block trades of futures, and FINRA's reports of shares. No sale condition tells which are at the market.
_OFF_BOOK_VENUES = ("XOFF", "FINN", "FINC", "FINY", "XADF")


def check_symbol(dataset: str, symbol: str) -> str:
    """Return `symbol`, which is in capitals, as Databento spells it. Raises `InputError` if it is unfit."""
    if not _SYMBOL.fullmatch(symbol) or _MANY_CONTRACTS.fullmatch(symbol):
        raise InputError(f"{excerpt(symbol)} is not one instrument on databento; write it like {EXAMPLE}")
    if _SPREAD.fullmatch(f"{dataset}:{symbol}"):
        raise InputError(
            f"{excerpt(symbol)} is a spread, whose price can pass zero and so has no log return; "
            "subscribe to its legs, and make a pair of them"
        )
    return spell(symbol)


def spell(symbol: str) -> str:
    """In capitals, but for the roll rule of a continuous contract."""
    parts = _CONTINUOUS.fullmatch(symbol)
    return f"{parts[1].upper()}.{parts[2].lower()}.{parts[3]}" if parts else symbol.upper()


def is_continuous(symbol: str) -> bool:
    return bool(_CONTINUOUS.fullmatch(symbol))


@cache
def is_off_book(publisher_id: int) -> bool:
    """Whether this publisher's trades were agreed away from the order book. An unknown one's were not."""
    from databento import Publisher

    try:
        publisher = Publisher.from_int(publisher_id)
    except ValueError:
        return False
    venue = publisher.venue.value
    # Whoever asks for a dataset of reports alone, such as FINN.NLS, wants them.
    return venue in _OFF_BOOK_VENUES and not publisher.dataset.value.startswith("FIN")
