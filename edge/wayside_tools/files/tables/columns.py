"""What a caller asks of a table, and what it gets: chunks of rows, and a tally of those skipped."""

import logging
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Floats, Ints
from wayside_edge.errors import InputError

log = logging.getLogger(__name__)

Texts: TypeAlias = NDArray[np.object_]


class Kind(Enum):
    NUMBER = auto()
    # A number, or true and false as 1 and 0.
    LABEL = auto()
    TIME = auto()
    TEXT = auto()


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    required: bool = True
    # Other names for the same quantity in the same unit, tried when the header lacks `name`.
    aliases: tuple[str, ...] = ()
    # For times: the names of a column that, if the file has it, gives the date to cells such as 08:15.
    dates: tuple[str, ...] = ()
    # For times: whether the cells are dates, so that 240101 is no count of seconds.
    is_date: bool = False
    # For times: whether the chunk's `texts` should hold them too, as they were written.
    verbatim: bool = False
    # For times: what to tell a user whose times seem to be milliseconds.
    milliseconds_remedy: str = "divide them by 1000"
    # What to tell a user whose table has no known column, about what may stand in for this one.
    hint: str = ""
    # For numbers: a unit that may follow them in a cell, as in 7.5%.
    suffix: str = ""


@dataclass(frozen=True)
class Cells:
    """Consecutive rows as a file format holds them.

    A column holds str objects, which the reader parses. Numbers and times may also be float64, and times
    datetime64 on the local clock, unless they are wanted verbatim. An optional column that the file lacks is
    left out.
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
    # For columns with local times at a change of the clocks, which are read with the offset before it: what
    # the other offset would add. Positive where the clock repeats, negative where it skips, and else 0.
    clock_shifts_s: dict[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def place(self, index: int) -> str:
        return f"{self.row_word} {self.rows[index]}"


@dataclass
class SkippedRows:
    """Counts skipped rows and remembers the first, so that a file gets one message."""

    count: int = 0
    first_row: int = 0
    first_fault: str = ""

    def add(self, count: int, first_row: int, row_word: str, cause: str) -> None:
        if not self.count or first_row < self.first_row:
            self.first_row, self.first_fault = first_row, f"{row_word} {first_row}: {cause}"
        self.count += count

    def warn(self, path: Path, kept: int) -> None:
        """Warn of the skipped rows. If there were no others, the file itself is wrong."""
        if not self.count:
            return
        if not kept:
            raise InputError(f"{path}, {self.first_fault}; no row of the file can be used")
        total = self.count + kept
        log.warning("%s: skipped %d of %d rows; the first is %s", path, self.count, total, self.first_fault)


def factorize(cells: Texts) -> tuple[list[str], Ints]:
    """The distinct texts in order of appearance, and each cell's index into them."""
    texts = cells.tolist()
    codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    return list(codes), np.fromiter(map(codes.__getitem__, texts), dtype=np.int64, count=len(texts))
