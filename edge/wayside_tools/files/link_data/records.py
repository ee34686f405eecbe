"""The parsed rows of all files, kept so that they can be gone through several times in bounded memory."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_tools.files.link_data.storage import Spool
from wayside_tools.files.tables.columns import Texts


@dataclass
class Block:
    """Consecutive records of one file. A record is a row, or one series of a wide file's row."""

    path: Path
    row_word: str
    # The panel's names for the columns of its values.
    names: list[str]
    # Whether flow is still to be divided by the length of its interval.
    has_counts: bool
    end_times: bool
    records_per_row: int
    ticket: int = 0
    written_ticket: int = 0
    # Seconds to add to the times of records, by their index, that proved to be after a clock change.
    shifts_s: dict[int, float] = field(default_factory=dict)

    def place(self, row: int) -> str:
        return f"{self.path}, {self.row_word} {row}"


class Records:
    def __init__(self) -> None:
        self.blocks: list[Block] = []
        # Each link as written, and its code.
        self.links: dict[str, int] = {}
        self._spool = Spool()

    def append(
        self, block: Block, link: Ints, time_s: Floats, rows: Ints, values: Floats, written: Texts
    ) -> None:
        """The time is NaN for a record that has no place in the panel. `written` has one for each row."""
        block.ticket = self._spool.write(link.astype(np.int32), time_s, rows, values)
        block.written_ticket = self._spool.write(
            np.frombuffer(json.dumps(written.tolist()).encode(), np.uint8)
        )
        self.blocks.append(block)

    def times(self) -> Iterator[tuple[Block, Ints, Floats]]:
        """Each block with its link codes and its times."""
        for block in self.blocks:
            link, time_s = self._spool.read(block.ticket, 2)
            time_s[list(block.shifts_s)] += list(block.shifts_s.values())
            yield block, link, time_s

    def rows_and_values(self, block: Block) -> tuple[Ints, Floats]:
        _, _, rows, values = self._spool.read(block.ticket, 4)
        return rows, values

    def written_times(self, block: Block) -> Texts:
        """One for each record."""
        [packed] = self._spool.read(block.written_ticket, 1)
        return np.repeat(np.array(json.loads(packed.tobytes()), dtype=object), block.records_per_row)
