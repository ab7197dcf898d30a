"""The length of the bars, and their symbol, in a file's name."""

import re
from pathlib import PurePosixPath

from streamvol_connectors.times import NS_PER_SECOND
from streamvol_replay.bars.refusals import MINUTE_NS
from streamvol_replay.layout.file_names import symbol_in

_UNITS_S = {"s(ec(ond)?s?)?": 1, "m(in(ute)?s?)?": 60, "h(r|ours?)?": 3600, "d(ays?)?": 86_400}
_UNIT = "|".join(_UNITS_S)
_ALONE = r"(?<![^\W_])(?:{})(?![^\W_])"
# 5min, 1_Hour, M15, or LEAN's bare word. MMM is a ticker, and so is 3M.
_LENGTH = re.compile(
    _ALONE.format(
        rf"(?<!^)(?P<count>[1-9]\d{{0,3}})[ _]?(?P<unit>(?i:{_UNIT}))"
        r"|(?<!^)(?P<letter>[SMHD])(?P<number>[1-9]\d?)|(?P<word>second|minute|hour)"
    )
)
# Kraken and TradingView end a name in minutes.
_MINUTES = re.compile(r"(?:_|, )(1|5|15|30|60|240|720|1440)(?=(?: ?\(\d+\)|_[0-9a-f]{5})?\.(?i:csv))")
_NOISE = re.compile(
    _ALONE.format(
        r"(?i:bars?|candle(stick)?s?|klines?|ohlcv?t?|intraday|aggs?|full|(un)?adj(usted|split(div)?)?"
        r"|yahoo|yfinance|alpaca|polygon)"
    )
)


def length_of(text: str) -> int | None:
    """The nanoseconds that a text such as "5min" or "H1" states."""
    match = _LENGTH.search(f" {text}")
    if match is None:
        return None
    unit = (match["unit"] or match["letter"] or match["word"]).lower()
    unit_s = next(seconds for pattern, seconds in _UNITS_S.items() if re.fullmatch(pattern, unit))
    return int(match["count"] or match["number"] or 1) * unit_s * NS_PER_SECOND


def named_length(path: str, vendor_pattern: str = "") -> int | None:
    """The length in a file's name, in nanoseconds. A vendor's pattern may have the group `minutes`."""
    name = PurePosixPath(path).name
    if "<minutes>" in vendor_pattern and (match := re.search(vendor_pattern, name)):
        return int(match["minutes"]) * MINUTE_NS
    if match := _LENGTH.search(name):
        return length_of(match[0])
    return int(match[1]) * MINUTE_NS if (match := _MINUTES.search(name)) else None


def named_symbol(path: str, vendor_pattern: str = "") -> str | None:
    """The symbol in a file's name, less what is said of its bars. A vendor's pattern may find it."""
    file = PurePosixPath(path)
    if vendor_pattern and (match := re.search(vendor_pattern, file.name)):
        return (match["symbol"] + (match.groupdict().get("contract") or "")).upper()
    name = _NOISE.sub(" ", _LENGTH.sub(" ", _MINUTES.sub("", file.name)))
    # LEAN names the symbol's folder after the length's.
    folder = re.sub(r"/(second|minute)/(?=[^/]+$)", "/tick/", str(file.parent))
    return symbol_in(f"{folder}/{name}")
