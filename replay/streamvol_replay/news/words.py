"""A release's name and importance, as calendars spell them."""

import re

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt

_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    "|nov(ember)?|dec(ember)?"
)
_PERIOD = re.compile(rf"(?i) ?\((\d\d? )?({_MONTH}|[qh][1-4])([ /-]+({_MONTH}|\d+))*\)")
_WORDS = (
    "none|non|no|holiday|gr[ae]y|gra|white|n",
    "low|yellow|yel|minor|l",
    "medium|moderate|med|mid|orange|ora|m",
    "high|red|major|h",
)
_LONGEST_NAME = 120
_UNRATED = r"\W*|unknown|n/?a|nan|null"


def lasting_name(text: str) -> str:
    """Without the period that the figure is for, so that each month's release has the same name."""
    return " ".join(_PERIOD.sub("", text).split())[:_LONGEST_NAME]


def importance_of(text: str) -> int | None:
    """From 0 to 3, or None if the cell rates nothing."""
    text = text.strip().casefold()
    if re.fullmatch(r"([*★⭐!]\ufe0f? ?){1,3}[☆ ]*", text):
        return len(re.findall("[*★⭐!]", text))
    if number := re.fullmatch(r"(?:bull ?)?([0-3])(?:[.,]0+|/3| ?(?:stars?|bulls?))?", text):
        return int(number[1])
    words = re.findall("[a-z]+", text)
    if re.fullmatch(_UNRATED, text) and not re.search("[*★⭐!]", text):
        return None
    found = [level for level, names in enumerate(_WORDS) if set(words) & set(names.split("|"))]
    if len(found) != 1:
        raise InputError(
            f"cannot tell how important {excerpt(text)} is; write low, medium or high, or 0 to 3"
        )
    return found[0]
