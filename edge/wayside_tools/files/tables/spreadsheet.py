"""CSV in which text stays text: a spreadsheet neither runs it as a formula nor turns it into a number."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from wayside_edge.errors import InputError

_NEEDS_GUARD = re.compile(
    r"""(?!(?:0|-?[1-9]\d{0,10})\Z | -?(?:0|[1-9]\d{0,5})\.\d{0,3}[1-9]\Z)  # numbers that stay as they are
    (?: [=+\-@'\s＝＋－＠].*                          # a formula, or a start like a guard's or with padding
      | .*\s                                         # padding, which reading would trim
      | \.?\d[\d.,]* (?:[eE][+-]?\d+)? %?            # 007, 1.50, 1e5, 5%
      | \d{1,4} (?::\d\d?){1,2} (?:\.\d+)?           # 8:30
      | (?:(?:19|[2-9]\d)\d\d | [0-3]?\d) [-/] (?:0?[1-9]|1[0-2]) (?:[-/]\d{1,4})?  # 2100-1, 25/3/24
      | (?:0?[1-9]|1[0-2]) [-/] (?:\d\d? | (?:19|[2-9]\d)\d\d) (?:[-/]\d{1,4})?     # 3-25, 3/2024
    )""",  # noqa: RUF001
    re.VERBOSE | re.DOTALL,
)
# All that any release has guarded, which is more.
_MAY_BE_GUARDED = re.compile(r"[=+\-@'\s＝＋－＠].*|.*\s|\.?\d[\d.,:/%eE+-]*", re.DOTALL)  # noqa: RUF001
# Any of these splits a cell in some country's spreadsheet.
_NEEDS_QUOTES = re.compile(r'[",;\t|\r\n]')


class WrittenTime(str):
    """A time as the user wrote it. That a spreadsheet takes it for a date or a number does no harm."""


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
    if cell.startswith("'") and _MAY_BE_GUARDED.fullmatch(cell[1:]):
        return cell[1:]
    return cell.strip()


def _line(values: Sequence[str | float | None]) -> str:
    return ",".join(map(_cell, values)) + "\n"


def _cell(value: str | float | None) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    is_harmless = isinstance(value, WrittenTime) and value[:1].isdecimal()
    text = f"'{value}" if not is_harmless and _NEEDS_GUARD.fullmatch(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
