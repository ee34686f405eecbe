"""How a header is told from the title above it, and how columns are found in it."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from wayside_edge.errors import InputError
from wayside_tools.files.tables.columns import Column
from wayside_tools.files.tables.options import TableOptions

# Exports put a title and some notes above the header, never pages of them.
MAX_TITLE_LINES = 100
# Enough of a header to recognise it in a message.
MAX_HEADER_SHOWN_CHARS = 200


class NoHeaderError(InputError):
    """The file is not a table of the kind that was asked for."""

    def __init__(self, path: Path, columns: Sequence[Column], options: TableOptions, empty: bool) -> None:
        needed = ",".join(column.name for column in columns if column.required)
        message = (
            f"{path}: {'is empty' if empty else 'has no header'}; it needs a line that names the columns "
        )
        super().__init__(message + needed + (", or --header" if options.has_flags and not empty else ""))


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    # The file and the line, for messages.
    place: str
    # The rows of the title, and the first rows of a workbook's other sheets.
    notes: tuple[tuple[str, ...], ...] = ()

    def find(self, *names: str) -> str | None:
        """The first of these that the header has, as it is written there."""
        written = {name_key(name): name.strip() for name in self.names}
        return next((written[key] for key in map(name_key, names) if key in written), None)

    def locate(self, columns: Sequence[Column]) -> dict[str, int]:
        """The position of each column that the header has."""
        keys = [name_key(name) for name in self.names]
        positions = {}
        for column in columns:
            key = next((key for key in map(name_key, (column.name, *column.aliases)) if key in keys), None)
            if key is None:
                continue
            if keys.count(key) > 1:
                name = self.names[keys.index(key)].strip()
                raise InputError(f"{self.place}: more than one column is named {name}: rename all but one")
            positions[column.name] = keys.index(key)
        missing = [column.name for column in columns if column.required and column.name not in positions]
        if missing:
            raise InputError(f"{self.place}: no column named {', '.join(missing)}; {self.describe()}")
        return positions

    def describe(self) -> str:
        return f"the header has {', '.join(name.strip() for name in self.names)[:MAX_HEADER_SHOWN_CHARS]!r}"


def column_counter(columns: Sequence[Column]) -> Callable[[Sequence[str]], int]:
    """A function that counts how many of the columns a row names."""
    owners = {name_key(name): column.name for column in columns for name in (column.name, *column.aliases)}
    return lambda row: len({owners[key] for key in map(name_key, row) if key in owners})


def given_names(options: TableOptions, width: int) -> tuple[str, ...]:
    """The user's names for a file without a header, and made-up ones for the columns after them."""
    names = options.header + ("",) * (width - len(options.header))
    return tuple(name or f"column {number}" for number, name in enumerate(names, 1))


@lru_cache(maxsize=1024)
def name_key(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
