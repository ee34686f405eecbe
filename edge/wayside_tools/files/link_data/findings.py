"""What was wrong with the data, as one count and one example for each kind of fault."""

import logging
from dataclasses import dataclass, replace

log = logging.getLogger(__name__)

_DESCRIPTIONS = {
    "skipped_files": "files in the folder that are not link data, left out",
    "unread_columns": "columns that may hold a quantity, but are read only if their option names them",
    "day_rows": "files with a row for each day, taken for counts (see --series-quantity and --flow-unit)",
    "hour_24": "files whose days run up to 24:00, with times taken for starts (--end-times if they are ends)",
    "no_length": "travel times of links without a length, left out",
    "unreadable": "rows with a cell that cannot be read, which counts as empty",
    "unplaced": "rows without a time or a link, left out",
    "stray_times": "rows dated far from all others, left out",
    "skipped_times": "rows at a time that the clocks skipped, left out (--zone UTC if they never change)",
    "repeated_times": "rows in an hour that the clocks repeated, told apart by their order",
    "off_grid": "rows whose time was moved to the start of an interval",
    "imputed": "rows that the agency made up with nothing observed, left out",
    "impossible": "impossible values, left out (--missing names a marker for no value)",
    "speeds_of_nothing": "speeds of 0 where there were no vehicles, left out",
    "duplicates": "values that repeat an earlier row's, left out",
    "conflicts": "values that contradict an earlier row's, which stands (--link-columns can tell rows apart)",
    "finer": "links with shorter intervals than the rest or the model, combined",
    "coarser": "links with longer intervals than the rest, whose values count when their interval ends",
    "stuck": "intervals in which a sensor was stuck, left out (--keep-stuck keeps them)",
    "gaps": "intervals without a value, between a link's first and last",
}


@dataclass(frozen=True)
class Finding:
    kind: str
    count: int
    # Where the first one is.
    example: str

    def __str__(self) -> str:
        return f"{_DESCRIPTIONS[self.kind]}: {self.count:,}, such as {self.example}"


class Findings:
    def __init__(self) -> None:
        self._found: dict[str, Finding] = {}

    def add(self, kind: str, count: int, example: str) -> None:
        known = self._found.get(kind, Finding(kind, 0, example))
        self._found[kind] = replace(known, count=known.count + count)

    def get(self, kind: str) -> Finding | None:
        return self._found.get(kind)

    def all(self) -> tuple[Finding, ...]:
        return tuple(self._found[kind] for kind in _DESCRIPTIONS if kind in self._found)

    def warn(self) -> None:
        for finding in self.all():
            log.warning("%s", finding)
