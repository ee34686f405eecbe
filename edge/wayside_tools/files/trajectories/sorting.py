"""Sorts any number of reports by time: runs that fit in memory go to a temporary file, and are merged."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Floats, Ints
from wayside_edge.errors import InputError
from wayside_edge.ingest.reports import Reports

# 50 MB. A file with fewer reports never touches the disk.
RUN_REPORTS = 1 << 20
# The time of each page's first report is all that stays in memory of a run.
PAGE_REPORTS = 1 << 10
# A block of the merge has so many pages, give or take one for each run.
BLOCK_PAGES = 1 << 8

_NAMES = [field.name for field in fields(Reports)]
_RECORD = np.dtype([(name, getattr(Reports.empty(), name).dtype) for name in _NAMES])


def time_order(time_s: Floats) -> Ints | slice:
    """Reports of the same time keep their order."""
    return np.argsort(time_s, kind="stable") if (time_s[1:] < time_s[:-1]).any() else slice(None)


class TimeSorter:
    """Gives the order of `time_order` over all that was added. `path` is for messages."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._held: list[Reports] = []
        self._held_count = 0
        self._file: IO[bytes] | None = None
        # Where each run starts in the file, in reports, and where the last ends.
        self._edges = [0]
        self._page_times_s: list[Floats] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file is not None:
            # On a full disk, closing fails at the write that has been reported already.
            with suppress(OSError):
                self._file.close()

    def add(self, reports: Reports) -> None:
        self._held.append(reports)
        self._held_count += len(reports)
        if self._held_count >= RUN_REPORTS:
            self._spill()

    def blocks(self) -> Iterator[Reports]:
        if self._file is None:
            reports = self._take_held()
            reports = reports[time_order(reports.time_s)]
            yield reports
            return
        self._spill()
        page_time_s = np.concatenate(self._page_times_s)
        page_run = np.repeat(np.arange(len(self._page_times_s)), list(map(len, self._page_times_s)))
        pages = np.argsort(page_time_s, kind="stable")
        starts, ends = np.array(self._edges[:-1]), np.array(self._edges[:-1])
        for first in range(0, len(pages), BLOCK_PAGES):
            np.add.at(ends, page_run[pages[first : first + BLOCK_PAGES]], PAGE_REPORTS)
            ends = np.minimum(ends, self._edges[1:])
            # What sorts after the start of the next page is left for a later block.
            following = pages[first + BLOCK_PAGES :][:1]
            until_s, until_run = page_time_s[following].min(initial=np.inf), page_run[following].sum()
            parts = []
            for run in np.flatnonzero(starts < ends).tolist():
                records = self._read(int(starts[run]), int(ends[run]))
                count = records["time_s"].searchsorted(until_s, "right" if run <= until_run else "left")
                parts.append(Reports(*(records[name][:count] for name in _NAMES)))
                starts[run] += count
            block = Reports.concatenate(parts)
            yield block[time_order(block.time_s)]

    def _take_held(self) -> Reports:
        held, self._held, self._held_count = self._held, [], 0
        return Reports.concatenate(held)

    def _spill(self) -> None:
        reports = self._take_held()
        order, records = time_order(reports.time_s), np.empty(len(reports), _RECORD)
        for name in _NAMES:
            records[name] = getattr(reports, name)[order]
        with self._explaining_failure():
            # It has no name, so it is gone however the process ends.
            self._file = self._file or tempfile.TemporaryFile(prefix="wayside-")  # noqa: SIM115
            self._file.write(records.view(np.uint8).data)
            self._file.flush()
        self._edges.append(self._edges[-1] + len(records))
        self._page_times_s.append(records["time_s"][::PAGE_REPORTS].copy())

    def _read(self, start: int, end: int) -> NDArray[Any]:
        assert self._file is not None
        with self._explaining_failure():
            self._file.seek(start * _RECORD.itemsize)
            return np.frombuffer(self._file.read((end - start) * _RECORD.itemsize), _RECORD)

    @contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"{self._path}: cannot be sorted in {tempfile.tempdir or 'a temporary folder'}: "
                f"{error.strerror or error}, after {self._edges[-1]:,} reports. Each takes "
                f"{_RECORD.itemsize} bytes: make room, or set TMPDIR to a folder on a larger disk"
            ) from error
