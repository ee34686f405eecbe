"""CSV in which text stays text: a spreadsheet neither runs it as a formula nor turns it into a number."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from wayside_edge.errors import InputError

_NEEDS_GUARD = re.compile(
    r"""[=+\-@'\s＝＋－＠].*          # a formula, or text that starts like a guard or with padding
    | .*\s                            # padding, which reading would trim
    | (?![1-9]\d{0,10}\Z|0\Z) \.?\d[\d.,:/%eE+-]*  # 007, 1e5 or 3-4; a short whole number comes to no harm
    """,  # noqa: RUF001
    re.VERBOSE | re.DOTALL,
)
# Any of these splits a cell in some country's spreadsheet.
_NEEDS_QUOTES = re.compile(r'[",;\t|\r\n]')


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> None:
    """Write UTF-8 that `read_table` reads back unchanged. None is an empty cell."""
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write(_line(header))
            file.writelines(map(_line, rows))
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def text_of(cell: str) -> str:
    """A cell's text, without padding and without the apostrophe that guards it."""
    if cell.startswith("'") and _NEEDS_GUARD.fullmatch(cell[1:]):
        return cell[1:]
    return cell.strip()


def _line(values: Sequence[str | float | None]) -> str:
    return ",".join(map(_cell, values)) + "\n"


def _cell(value: str | float | None) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = f"'{value}" if _NEEDS_GUARD.fullmatch(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
