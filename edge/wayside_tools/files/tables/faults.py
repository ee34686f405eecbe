"""Rows that cannot be used: why, and the tally that keeps them from vanishing in silence."""

import logging
from dataclasses import dataclass
from pathlib import Path

from wayside_edge.errors import InputError

log = logging.getLogger(__name__)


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

    def report(self, path: Path, kept: int) -> None:
        """Warn of the skipped rows. If there were no others, the file itself is wrong."""
        if not self.count:
            return
        if not kept:
            raise InputError(f"{path}, {self.first_fault}; no row of the file can be used")
        total = self.count + kept
        log.warning("%s: skipped %d of %d rows; the first is %s", path, self.count, total, self.first_fault)
