"""Cells as numbers, with either decimal mark and any thousands separator."""

from collections import Counter

import numpy as np
import polars as pl
from numpy.typing import NDArray

from twin.errors import InputError
from twin.records.options import Decimal
from twin.records.record import Floats

BLANK = np.inf  # stands for an empty cell; NaN stands for one that holds no number
_LARGEST = 1e30  # PLCs and historians write the largest float for "no value"
_MARK = {Decimal.POINT: ".", Decimal.COMMA: ","}
_TWO_WAYS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"  # 1.234 or 1,234
_WRITTEN_WITH = {
    Decimal.POINT: r"^[+-]?(?:[0-9]*\.[0-9]*(?:[eE][+-]?[0-9]+)?"
    r"|[0-9]{1,3}(?:,[0-9]{2,3})*,[0-9]{3}(?:\.[0-9]*)?)$",
    Decimal.COMMA: r"^[+-]?(?:[0-9]*,[0-9]*(?:[eE][+-]?[0-9]+)?"
    r"|[0-9]{1,3}(?:\.[0-9]{3})+(?:,[0-9]*)?)$",
}
_PADDING = "[\\s'\u2019]"
STATES = {
    **dict.fromkeys(("true", "on", "yes", "wahr", "ein", "vrai"), 1.0),
    **dict.fromkeys(("false", "off", "no", "falsch", "aus", "faux"), 0.0),
}


def marks_shown(cells: list[str]) -> set[Decimal]:
    """The decimal marks that some cell proves."""
    numbers = Numbers("")
    numbers.add(pl.Series(cells, dtype=pl.String), pl.Series(range(len(cells))))
    return numbers.marks


class Numbers:
    """Collects a column block by block. Cells such as 1,234 are settled at the end."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.marks: set[Decimal] = set()
        self.words: Counter[str] = Counter()  # some of the cells that hold no number
        self._blocks: list[Floats] = []
        self._open: list[tuple[Floats, Decimal, NDArray[np.bool_]]] = []
        self._example = ""

    def add(self, cells: pl.Series, lines: pl.Series) -> None:
        numbers = cells.cast(pl.Float64, strict=False)
        is_plain = numbers.null_count() == cells.null_count()
        two_ways = None
        if not is_plain:
            text = cells.str.normalize("NFKC").str.replace_all(_PADDING, "")
            text = text.str.replace("\u2212", "-", literal=True)
            numbers, two_ways = self._parse(text)
            blank = text.fill_null("") == ""
        else:
            text, blank = cells, cells.is_null()
            if self.marks != {Decimal.POINT} and cells.str.contains(".", literal=True).any():
                numbers, two_ways = self._parse(text)
        values = numbers.to_numpy().copy()
        values[~(np.abs(values) < _LARGEST)] = np.nan
        values[blank.to_numpy()] = BLANK
        if len(self.words) < 100:
            self.words.update(cells.filter(np.isnan(values)).head(100))
        self._blocks.append(values)
        if two_ways is not None and two_ways.any():
            at = two_ways.arg_true()[0]
            self._example = self._example or f"line {lines[at]}: {cells[at]!r}"
            for mark, sign in _MARK.items():
                where = two_ways & text.str.contains(sign, literal=True)
                if where.any():
                    self._open.append((values, mark, where.to_numpy()))

    def _parse(self, text: pl.Series) -> tuple[pl.Series, pl.Series]:
        """The numbers, with a lone mark taken as decimal, and where it could be otherwise."""
        cell, lone = pl.col("cell"), pl.col("cell").str.contains("^[^.,]*[.,][^.,]*$")
        forms = pl.DataFrame({"cell": text}).with_columns(
            two_ways=cell.str.contains(_TWO_WAYS).fill_null(False),
            point=cell.str.contains(_WRITTEN_WITH[Decimal.POINT])
            & ~(lone & cell.str.contains(",")),
            comma=cell.str.contains(_WRITTEN_WITH[Decimal.COMMA])
            & ~(lone & cell.str.contains(r"\.")),
        )
        proof = forms.filter(~pl.col("two_ways") & cell.str.contains("[0-9]"))
        self.marks |= {mark for mark in Decimal if proof[mark.value].any()}
        numbers = forms.select(
            pl.when("comma")
            .then(cell.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True))
            .when("point")
            .then(cell.str.replace_all(",", "", literal=True))
            .otherwise(cell)
            .cast(pl.Float64, strict=False)
        ).to_series()
        if numbers.null_count() > text.null_count():
            states = text.str.to_lowercase().replace_strict(STATES, default=None)
            numbers = numbers.fill_null(states)
        return numbers, forms["two_ways"]

    def finish(self, given: Decimal | None, elsewhere: set[Decimal], delimiter: str) -> Floats:
        """`elsewhere` are the marks that the file's other columns prove."""
        marks = {given} if given else self.marks or elsewhere
        if not marks and delimiter == "," and all(m is Decimal.POINT for _, m, _ in self._open):
            marks = {Decimal.POINT}
        for values, mark, where in self._open:
            if len(marks) != 1:
                raise InputError(
                    f"{self._example} in {self.name!r} has a decimal mark or a thousands "
                    "separator. Say which with --decimal comma or --decimal point."
                )
            if mark not in marks:
                values[where] = np.rint(values[where] * 1000)
        blocks, self._blocks, self._open = self._blocks, [], []
        return np.concatenate(blocks)
