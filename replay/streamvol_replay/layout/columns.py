"""The columns of a table, looked up by what they are called."""

import re

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_replay.formats.table import key_of
from streamvol_replay.glossary import translated
from streamvol_replay.layout.vendors import Vendor
from streamvol_replay.values.kinds import Kind, kind_of
from streamvol_replay.values.stamps import SERIAL_DAY

SIZES = ".*(size|siz|sz|qty|quantity|volume|vol|amount|shares|lots?)(bid|ask|real|[0-9]+)?|[qv]"
TRADE_IDS = "(agg)?tradeid|tid|trdmatchid|(exec|execution|match|deal)id|trade(no|number)"
VENUES = "exchange(id)?|exch|ex|venue|mic|publisherid"


class Columns:
    """`keys` has each column's name in the words of the general rules, which a vendor may supply."""

    def __init__(self, sample: pl.DataFrame, has_header: bool, vendor: Vendor) -> None:
        self.sample, self.has_header = sample, has_header
        names = sample.columns
        if vendor.columns:
            self.keys = dict.fromkeys(names, "_") | dict(zip(names, vendor.columns.split(), strict=False))
        else:
            rename = {old if len(old) == 1 else key_of(old): new for old, new in vendor.rename.items()}
            self.keys = {
                name: rename.get(name) or rename.get(_long_key(name)) or translated(name) or key_of(name)
                for name in names
            }
        self._kinds: dict[str, Kind] = {}

    def named(self, pattern: str) -> list[str]:
        """The columns whose whole key matches."""
        return [name for name, key in self.keys.items() if re.fullmatch(pattern, key)]

    def filled(self, pattern: str) -> list[str]:
        """Those of them that are not blank in all the first rows."""
        return [name for name in self.named(pattern) if self.sample[name].count()]

    def given(self, flag: str, text: str) -> list[str]:
        """The columns that a user listed, by name or by number."""
        names = self.sample.columns
        found = []
        for word in [text] if text in names else map(str.strip, text.split(",")):
            matches = [name for name in names if name == word] or [
                name for name in names if key_of(name) == key_of(word)
            ]
            if not matches and re.fullmatch(r"[1-9][0-9]{0,5}", word):
                matches = names[int(word) - 1 : int(word)]
            if not matches:
                raise InputError(f"{flag} {word}: there is no such column; it has {self.listed()}")
            found.append(matches[0])
        return found

    def kind(self, name: str) -> Kind:
        """The kind of time that a column looks like."""
        if name not in self._kinds:
            kind = kind_of(self.sample[name])
            is_named_date = kind == Kind.NUMBER and re.fullmatch("(trade|trading)?date", self.keys[name])
            is_serial = is_named_date and self.text(name).str.contains(f"^{SERIAL_DAY}$").all()
            self._kinds[name] = Kind.DATE if is_serial else kind
        return self._kinds[name]

    def text(self, name: str) -> pl.Series:
        """The first cells of a column that are not blank, in lower case."""
        return self.sample[name].drop_nulls().cast(pl.String).str.to_lowercase()

    def undecided(self, role: str, names: list[str]) -> InputError:
        """The refusal to guess which of `names` has `role`."""
        both = ", or name both there for their mid" if role == "price" and len(names) == 2 else ""
        return InputError(
            f"the {role} could be any of {self.listed(names)}; choose with --{role}-column{both}"
        )

    def listed(self, names: list[str] | None = None) -> str:
        """Columns for a message, with a value where the name says nothing."""
        names = self.sample.columns if names is None else names
        if not self.has_header:
            names = [f"{name} ({self.sample[name].first()!s})" for name in names]
        return re.sub(r"""^['"]|['"](?=(\.\.\.)?$)""", "", excerpt(", ".join(names), 300))


def _long_key(name: str) -> str:
    return key_of(name) if len(name) > 1 else ""
