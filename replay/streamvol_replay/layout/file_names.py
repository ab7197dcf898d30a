"""The date and the symbol in a file's name."""

import datetime as dt
import re
from itertools import pairwise
from pathlib import PurePosixPath

from streamvol_connectors.limits import MAX_SYMBOL_LENGTH
from streamvol_replay.values.dates import parse_date

UNNAMED = "UNNAMED"

_SUFFIXES = (
    r"(\.(csv|tsv|txt|dat|json|jsonl|ndjson|parquet|pq|feather|arrow|xls[xmb]?|ods|dbn|gz|zip|zst|bz2|xz))+$"
)
_DATE = r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)"
_ANY_DATE = r"(?<!\d)(?:\d\d\.\d\d\.\d{4}|(?:19|20)\d\d([-_.])\d\d(?:\1\d\d)?(?:T[\d:-]+Z?)?|\d{8,})(?!\d)"
# Names in which the symbol has a fixed place, and may itself hold digits or words.
_FIXED_PLACES = (
    r"^([A-Z0-9_]+)-(?:aggTrades|trades|bookTicker)-\d{4}-\d\d",  # Binance
    r"^(.+?)_\d{4}-\d\d-\d\d_\d+_\d+_message",  # LOBSTER
    r"(?i)^\d{8}_(.+?)_(?:tick_(?:trade|quote)|(?:trade|quote)_tick)(_.+)?$",  # LEAN
    r"_(?:ASCII|NT)_([A-Z0-9]+)_T_?(?:LAST|BID|ASK)?_?\d{6}",  # HistData
)
_PLAIN_FOLDER = r"(date|year|month|day)=.*|daily|monthly|csv|parquet|json"
_NOISE = re.compile(
    r"(agg)?trades?|quotes?|ticks?|tickdata|prices?|data|messages?|samples?|raw|clean(ed)?|export|history|copy"
    r"|(day|part|chunk|file|week|month)\d*|spot|futures?|swap|book|ticker|tbbo|mbo|mbp|bbo|stdin|and|sales|time"
    r"|binance|bybit|coinbase|databento|deribit|dukascopy|histdata|kraken|lean|lobster|mt5|okx|taq|tardis|\d+",
)


def dates_in(path: str) -> set[dt.date]:
    """The dates, year first, in the file's name, or else in its folder's."""
    for name in reversed(PurePosixPath(path).parts[-2:]):
        found = (parse_date(year + month + day, None) for year, _, month, day in re.findall(_DATE, name))
        if dates := set(filter(None, found)):
            return dates
    return set()


def symbol_in(path: str) -> str | None:
    """What is left of a name without dates and common words, so that it is the same for every day."""
    *folders, name = PurePosixPath(path).parts or ("",)
    stem = re.sub(_SUFFIXES, "", name, flags=re.IGNORECASE)
    for pattern in _FIXED_PLACES:
        if match := re.search(pattern, stem):
            return _tidy("".join(match.groups("")))
    for folder in folders:
        if match := re.fullmatch(r"(?:symbol|ticker)=(.+)", folder):
            return _tidy(match[1])
    if symbol := _remainder(stem):
        return symbol
    # Only LEAN's folders, and those in capitals or numbered, are likely to be named for an instrument.
    nearest = telling_folder(path)
    if not re.search("[a-z]", nearest.name) or nearest.parent.name == "tick":
        return _remainder(nearest.name)
    return None


def telling_folder(path: str) -> PurePosixPath:
    """The nearest folder around a file whose name is more than a date or a word such as `trades`."""
    folders = PurePosixPath(path).parents
    telling = (
        each for each in folders if _remainder(each.name) and not re.fullmatch(_PLAIN_FOLDER, each.name)
    )
    return next(telling, PurePosixPath())


def _remainder(stem: str) -> str | None:
    stem = re.sub(_ANY_DATE, " ", stem)
    found = list(re.finditer(r"[^\W_]+", stem))
    words = [word for word in found if not _NOISE.fullmatch(word[0].lower()) or word[0] == "SWAP"]
    words = [word for word in words if word[0].isupper()] or words
    # Asian exchanges number their shares.
    words = words or [word for word in found[:1] if re.fullmatch(r"(?!19|20)\d{4,6}", word[0])]
    if not words:
        return None
    symbol = words[0][0]
    for before, word in pairwise(words):
        between = stem[before.end() : word.start()]
        symbol += (between if between in ("-", ".") else "_") + word[0]
    return _tidy(symbol)


def _tidy(symbol: str) -> str | None:
    return "".join(filter(str.isprintable, symbol.upper())).strip()[:MAX_SYMBOL_LENGTH] or None
