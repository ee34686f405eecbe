"""Numbers as people write them: decimal points or commas, grouped thousands, and words for no value."""

import math
import re
import unicodedata
from collections.abc import Callable

import numpy as np

from wayside_edge.arrays import Floats
from wayside_tools.files.tables.conventions import AmbiguousCellError, Convention
from wayside_tools.files.tables.options import DECIMAL_MARKS

# What databases, R, pandas and spreadsheets write for no value.
NO_VALUE = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"})

_MARKS = {"point": ".", "comma": ","}
_SPELLINGS = {
    name: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for name, mark, groups in [("point", ".", ", '\u2019"), ("comma", ",", ". '\u2019")]
}
# Lines such as 1.234 and 1,234, which are numbers with either decimal mark. Padding must not run on
# into the next lines, or a column of empty cells takes quadratic time.
_FITS_BOTH = re.compile(r"^[^\S\n]*[+-]?[1-9]\d{0,2}[.,]\d{3}[^\S\n]*$", re.MULTILINE)


def plain(cell: str) -> str:
    """Without padding, full-width digits, no-break spaces and the typographic minus."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return cell.strip()


def readings(text: str) -> dict[str, float]:
    """The value of a plain text under each decimal mark that it fits."""
    return {
        name: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        for name, mark in _MARKS.items()
        if _SPELLINGS[name].fullmatch(text)
    }


DECIMAL_MARK = Convention("decimal_mark", DECIMAL_MARKS, lambda cell: set(readings(plain(cell))))


class NumberParser:
    """Parses the numbers of one file. `marks` gives the decimal marks that the file as a whole allows."""

    def __init__(self, marks: Callable[[], set[str]], point_is_usual: bool) -> None:
        self._marks = marks
        self._point_is_usual = point_is_usual

    def parse_all(self, cells: list[str]) -> Floats | None:
        """The quick way, for a column of ungrouped numbers and empty cells. None for any other."""
        joined = "\n".join(cells)
        if "_" in joined:  # float() would take 1_2 for 12
            return None
        if _FITS_BOTH.search(joined):
            used = {name for name, mark in _MARKS.items() if mark in joined}
            if len(used) > 1 or used != self._marks():
                return None
        texts = joined.replace(",", ".").split("\n") if "," in joined else cells
        try:
            values = np.array([text or "nan" for text in texts], dtype=float)
        except ValueError:
            return None
        return values if len(values) == len(cells) else None  # A cell may hold a line break.

    def parse(self, cell: str) -> float:
        """NaN for no value. Raises ValueError with the cause."""
        text = plain(cell)
        if text.lower() in NO_VALUE:
            return math.nan
        values = readings(text)
        if not values:
            raise ValueError("is not a number")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        marks = self._marks()
        if len(marks) == 1:
            return values[next(iter(marks))]
        if marks and self._point_is_usual and "." in text:
            return values["point"]
        raise AmbiguousCellError(
            DECIMAL_MARK.option,
            f"is {values['point']:g} with a decimal point and {values['comma']:g} with a decimal comma, and "
            "the other numbers do not tell which: set {setting} to point or comma",
        )
