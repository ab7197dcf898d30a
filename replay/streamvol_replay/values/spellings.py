"""Rarer spellings of dates and times, rewritten as common ones."""

import polars as pl

# What a cell must hold for the rewriting to be worth trying.
HINT = r"\d:\d|\d[h时時시点] ?\d|\d[年년]|\p{L}\.? \d{4}|\d\. \d|[０-９]"

_CLOCK = r"\d\d?:\d\d?(?::\d\d?(?:[.,]\d+)?)?"
# German, French, Spanish, Portuguese, Italian, Dutch and Russian, where they do not start as English does.
_MONTHS = {
    "jan": "ene|gen|jän|янв",
    "feb": "f[ée]v|фев",
    "mar": "mär|mrz|maa|mrt|мар",
    "apr": "a[vb]r|апр",
    "may": "ma[ig]|mei|ма[йя]",
    "jun": "juin|giu|июн",
    "jul": "juil|lug|июл",
    "aug": "ao[uû]|ago|авг",
    "sep": "set|сен",
    "oct": "okt|out|ott|окт",
    "nov": "ноя",
    "dec": "dez|déc|dic|дек",
}
_REWRITES = (
    (r"\([月火水木金土日월화수목금토일]\)|(?:星期|周|週)[一二三四五六日天]| Uhr| г\.", " "),
    (r"(\d{4}) ?[年년.] ?(\d\d?) ?[月월.] ?(\d\d?)[日일.]?", "${1}-${2}-${3} "),
    (r"^(\d{4})[ _](\d\d)[ _](\d\d)[ _]", "${1}-${2}-${3} "),
    (r"(\d\d?)\. (\d\d?)\. (\d{4})", "${1}.${2}.${3}"),
    (r"(\d)[h时時시点] ?(\d\d?)(?:min|[m分분]) ?(\d\d?(?:\.\d+)?)[s秒초]?", "${1}:${2}:${3}"),
    (r"(\d)[h时時시点] ?(\d\d?)[分분]?", "${1}:${2}"),
    (rf"(?:上午|午前|오전) ?({_CLOCK})", " ${1} AM"),
    (rf"(?:下午|午後|오후) ?({_CLOCK})", " ${1} PM"),
    (r"\b([ap])\. ?m\.", "${1}m"),
    (r"(\d)(?:st|nd|rd|th|er)\b", "${1}"),
    (r",? (?:at|um|om|à|às|a las|alle|de|of|-) ", " "),
    (r"\s+", " "),
    (r"^\p{L}[\p{L}-]*\.?,? (\p{L}{3,}\.? \d|\d\d?\.? \p{L}{3}|\d{1,4}[-/.]\d)", "${1}"),  # The weekday.
    (r"^(\d\d?)\. (\p{L})", "${1} ${2}"),
    *((rf"\b(?:{starts})\p{{L}}*", month) for month, starts in _MONTHS.items()),
    (r"^(\p{L}{3,})[-/](\d\d?)[-/](\d{4})", "${1} ${2} ${3}"),
    (rf"^(\p{{L}}+ \d\d?|\d\d? \p{{L}}+) ({_CLOCK}.*) (\d{{4}})$", "${1} ${3} ${2}"),  # Unix `date`.
    (rf"^({_CLOCK}(?: [AP]M)?(?: UTC| GMT)?),? (.*\d{{4}}(?:[-/.]\d\d?[-/.]\d\d?)?)$", "${2} ${1}"),
    (r"(\d):(\d):", "${1}:0${2}:"),
    (r"(\d:\d\d):(\d)\b", "${1}:0${2}"),
)


def respelled(cells: pl.Series) -> pl.Series:
    """Each cell with its date before its time, English months, and colons between hours and minutes."""
    cells = cells.str.normalize("NFKC").str.strip_chars()
    for pattern, replacement in _REWRITES:
        cells = cells.str.replace_all(f"(?i){pattern}", replacement)
    return cells
