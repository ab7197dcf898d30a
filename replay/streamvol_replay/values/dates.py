"""Calendar dates in text, and the question of whether the day or the month comes first."""

import datetime as dt
import re
from collections.abc import Collection

from streamvol_connectors.errors import InputError
from streamvol_replay.report import Report

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]*"
DATE_PATTERN = (
    r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.](?:[0-9]{4}|[0-9]{1,2})|(?:19|20)[0-9]{6}"
    r"|[0-9]{4}年[0-9]{1,2}月[0-9]{1,2}日"
    rf"|[0-9]{{1,4}}[-/. ]?{_MONTH}[-/., ]*(?:[0-9]{{4}}|[0-9]{{1,2}})"
    rf"|{_MONTH}[. ]+[0-9]{{1,2}}[, ]+[0-9]{{4}}"
)


def parse_date(text: str, order: str | None) -> dt.date | None:
    """The date in a match of `DATE_PATTERN`. `order` counts only where the text leaves it open."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+|[a-z]+", text.lower())
    if len(parts) != 3 or not (order := _evident_order(parts) or order):
        return None
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) == 3 and year.isdigit():  # Taiwan counts from 1912.
        year = str(int(year) + 1911)
    if len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 2000 if year < "70" else 1900
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        date = dt.date(century + int(year), number, int(day))
    except ValueError:
        return None
    return date if 1970 <= date.year < 2262 else None


def needs_order(text: str) -> bool:
    """Whether the form of a date leaves the order of its parts open."""
    return re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d+", text) is not None


def settle_order(texts: Collection[str], named_days: Collection[dt.date], report: Report) -> str:
    """The one order in which all of a file's dates exist, or in which they agree with its name.

    A name may have one day, which must be among the dates, or a first and a last, which must span them.
    """
    texts = sorted(filter(needs_order, texts))
    readings = {order: [parse_date(text, order) for text in texts] for order in ("dmy", "mdy", "ymd")}
    fewest = min(dates.count(None) for dates in readings.values())
    orders = [order for order, dates in readings.items() if dates.count(None) == fewest]
    if fewest > sum(not any(dates) for dates in zip(*readings.values(), strict=True)):
        raise InputError(f"dates such as {texts[0]} and {texts[-1]} fit no one order; give --date-order")
    if all(readings[order] == readings[orders[0]] for order in orders):
        return orders[0]
    first, last = min(named_days, default=dt.date.max), max(named_days, default=dt.date.min)
    agrees = any if first == last else all
    named = [order for order in orders if agrees(first <= day <= last for day in readings[order] if day)]
    if len(named) == 1:
        span = first if first == last else f"{first} to {last}"
        report.derive(f"dates were read as {named[0]}, to agree with {span}; --date-order overrules")
        return named[0]
    raise InputError(
        f"the date {texts[0]} is ambiguous: is the day or the month first? "
        f"Give --date-order {' or '.join(orders)}"
    )


def _evident_order(parts: list[str]) -> str | None:
    if len(parts[0]) in (3, 4) and parts[0].isdigit():
        return "ymd"
    if parts[0].isalpha():
        return "mdy"
    return "dmy" if parts[1].isalpha() else None
