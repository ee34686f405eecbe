"""What a caller asks of a table, what it gets, and how its columns are found in a header."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Floats, Ints
from wayside_edge.errors import InputError

Texts: TypeAlias = NDArray[np.object_]

# Enough of a header to recognise it in a message.
MAX_HEADER_SHOWN_CHARS = 200


class Kind(Enum):
    NUMBER = auto()
    TIME = auto()
    TEXT = auto()


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    required: bool = True
    # Other names for the same quantity in the same unit, tried when the header lacks `name`.
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class Cells:
    """Consecutive rows as a file format holds them. This is what a `wayside.tables` plug-in yields.

    A column holds str objects, which the reader parses. Numbers and times may also be float64, and times
    datetime64 on the local clock. An optional column that the file lacks is left out.
    """

    rows: Ints
    columns: dict[str, NDArray[Any]]
    # What users call an entry of `rows`.
    row_word: str = "row"
    # The row and the cause for each row that could not be split into cells.
    broken: list[tuple[int, str]] = field(default_factory=list)
    # False for formats in which 1.234 often stands for 1234.
    point_is_usual: bool = True


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows, parsed. Times are Unix seconds. Empty cells and absent columns are NaN or ""."""

    rows: Ints
    row_word: str
    numbers: dict[str, Floats]
    texts: dict[str, Texts]

    def __len__(self) -> int:
        return len(self.rows)

    def place(self, index: int) -> str:
        return f"{self.row_word} {self.rows[index]}"


def count_known(header: Sequence[str], columns: Sequence[Column]) -> int:
    """How many of the columns a row names, which tells a header from a title."""
    keys = {_key(cell) for cell in header}
    return sum(any(_key(name) in keys for name in (column.name, *column.aliases)) for column in columns)


def locate_columns(header: Sequence[str], columns: Sequence[Column], place: str) -> dict[str, int]:
    """The position of each column that the header has, whatever its case, spaces and punctuation."""
    keys = [_key(cell) for cell in header]
    positions = {}
    for column in columns:
        key = next((key for key in map(_key, (column.name, *column.aliases)) if key in keys), None)
        if key is None:
            continue
        if keys.count(key) > 1:
            raise InputError(f"{place}: more than one column is named {column.name}: rename all but one")
        positions[column.name] = keys.index(key)
    missing = [column.name for column in columns if column.required and column.name not in positions]
    if missing:
        found = ", ".join(cell.strip() for cell in header)[:MAX_HEADER_SHOWN_CHARS]
        raise InputError(f"{place}: no column named {', '.join(missing)}; the header has {found!r}")
    return positions


def factorize(cells: Texts) -> tuple[list[str], Ints]:
    """The distinct texts in order of appearance, and each cell's index into them."""
    texts = cells.tolist()
    codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    return list(codes), np.fromiter(map(codes.__getitem__, texts), dtype=np.int64, count=len(texts))


@lru_cache
def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
