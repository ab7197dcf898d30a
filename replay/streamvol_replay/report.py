"""What a reader found in a file, assumed about it and left out of it."""

from collections import Counter
from dataclasses import dataclass, field

AS_WRITTEN = "as written"

_NOTABLE_SHARE = 0.01
_MAX_NOTES = 50  # Of each kind; an archive of a thousand files could otherwise say a thousand things.


@dataclass
class Report:
    """Complete once the file is read. Then `rows` equals `ticks` plus all of `skipped`.

    `columns` maps each role to the file's name for it. `assumptions` are choices that a flag can
    overrule, and `guesses` those of them that no vendor's layout or file name backs. `warnings` are signs of
    damage. `progress` runs from 0 to 1. Prices that leap are blamed on a column, noted, or else refused.
    """

    format: str = ""
    layout: str = ""
    kind: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    time_unit: str = ""
    time_zone: str = ""
    order: str = "oldest first"
    rows: int = 0
    ticks: int = 0
    unreadable_prices: int = 0
    has_blamed_a_column: bool = False
    has_noted_leaps: bool = False
    has_guessed_zone: bool = False
    progress: float = 0.0
    skipped: Counter[str] = field(default_factory=Counter)
    assumptions: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def market_zone(self) -> str:
        """The zone in which the file gave its times, or UTC if they were epochs or had offsets."""
        return "UTC" if self.time_zone in ("", AS_WRITTEN) else self.time_zone

    def derive(self, note: str) -> None:
        """Record a choice that follows from a vendor's layout or the file's name."""
        _add(self.assumptions, note)

    def assume(self, note: str) -> None:
        """Record a choice that the file left open."""
        _add(self.assumptions, note)
        _add(self.guesses, note)

    def warn(self, note: str) -> None:
        """Record a sign of damage."""
        _add(self.warnings, note)

    def skip(self, reason: str, count: int, first_warning: str | None = None) -> None:
        """Count rows that give no tick. The first for each reason may come with a warning."""
        if count:
            if first_warning and reason not in self.skipped:
                self.warn(first_warning)
            self.skipped[reason] += count

    def skipped_text(self) -> str:
        """The counts by reason, on one line."""
        return ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.most_common())

    def notable_loss(self) -> list[str]:
        """A note if a notable share of the rows gave no tick, not counting those that `--symbol` left out."""
        others = self.skipped["other_symbol"]
        lost, rows = self.skipped.total() - others, self.rows - others
        if not lost or lost < _NOTABLE_SHARE * rows:
            return []
        return [f"{lost:,} of {rows:,} rows ({lost / rows:.0%}) were skipped: {self.skipped_text()}"]

    def notes(self) -> list[str]:
        """Everything that a user should hear, a line each."""
        skipped = [f"skipped rows: {self.skipped_text()}"] if self.skipped else []
        return [*self.assumptions, *self.warnings, *skipped]


def _add(notes: list[str], note: str) -> None:
    if note not in notes and len(notes) < _MAX_NOTES:
        notes.append(note)
