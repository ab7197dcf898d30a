"""Rows of aligned text in which a cell is blank or holds spaces, so that counting gaps misplaces the rest."""

from collections.abc import Collection

import polars as pl


class Realigner:
    """Blames a column of words that is not in use, such as a sale condition, if the other cells then fit."""

    def __init__(self, sample: pl.DataFrame, wanted: Collection[str]) -> None:
        self._wanted = [place for place, name in enumerate(sample.columns) if name in wanted]
        self._width = sample.width
        self._words = {
            place: set(column)
            for place, column in enumerate(sample)
            if 2 * column.str.contains(r"^[-+$]?[\d.]").sum() < len(column)
        }

    def mended(self, cells: list[str]) -> list[str] | None:
        """The row at its proper width, or None if that leaves a wanted cell in doubt."""
        if (extra := len(cells) - self._width) < -1:
            return None
        scored = []
        for blamed in self._words.keys() - self._wanted:
            row = [*cells[:blamed], "", *cells[blamed + extra + 1 :]]
            if all(self._could_be(row[place], place) for place in range(self._width) if place != blamed):
                scored.append((sum(row[place] in words for place, words in self._words.items()), row))
        most = max((score for score, _ in scored), default=0)
        best = {tuple(row[place] for place in self._wanted): row for score, row in scored if score == most}
        return best.popitem()[1] if len(best) == 1 else None

    def _could_be(self, cell: str, place: int) -> bool:
        if place not in self._words:
            return any(map(str.isdigit, cell))
        is_new_word = cell[:1].isalpha() and not any(cell in words for words in self._words.values())
        return is_new_word or cell in self._words[place]
