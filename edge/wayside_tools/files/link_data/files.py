"""Files to records: finding the files, and reading each by its own header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.detectors.links.panel import QUANTITIES
from wayside_edge.errors import InputError
from wayside_tools.files.link_data.agencies import FileFormat, recognise
from wayside_tools.files.link_data.columns import (
    LIKELY_LINK_NAMES,
    LINK_NAMES,
    TABLE_SUFFIXES,
    LinkColumns,
    find_clock,
    find_columns,
    find_date,
    known_columns,
    link_columns,
    link_id,
)
from wayside_tools.files.link_data.day_rows import CLOCK, VALUE, DayRows, find_intervals
from wayside_tools.files.link_data.findings import Findings
from wayside_tools.files.link_data.local_times import second_passes
from wayside_tools.files.link_data.measures import NotLinkDataError
from wayside_tools.files.link_data.options import LinkFormat
from wayside_tools.files.link_data.records import Block, Records
from wayside_tools.files.link_data.travel_times import read_lengths_km
from wayside_tools.files.tables import Chunk, Column, Kind, SkippedRows, Table, open_table
from wayside_tools.files.tables.columns import factorize
from wayside_tools.files.tables.headers import NoHeaderError
from wayside_tools.files.tables.split_times import has_time_of_day

LINK_SEPARATOR = "/"
_HOUR_0_OR_24 = re.compile(r" (0?0|24):00\b")


class LinkFiles:
    def __init__(self, link_format: LinkFormat, findings: Findings) -> None:
        self.records = Records()
        # The panel's columns.
        self.names: dict[str, None] = {}
        self.zones: set[str | None] = set()
        # The intervals that the files themselves name.
        self.stated_intervals_s: set[float] = set()
        # The files in which a column that tells links or times apart may have been missed.
        self.may_lack_a_key: set[Path] = set()
        self._format = link_format
        self._findings = findings

    def read(self, paths: Sequence[Path], required: Sequence[str]) -> None:
        for path in paths:
            if path.is_dir():
                self._read_folder(path)
            else:
                self._read_file(path)
        if absent := [name for name in required if name not in self.names]:
            raise InputError(f"{paths[0]}: no column named {', '.join(absent)}")

    def _read_folder(self, folder: Path) -> None:
        # A spreadsheet leaves a lock file named ~$... beside a workbook that is open.
        files = [
            path
            for path in sorted(folder.glob("[!.~]*"))
            if path.suffix.lower() in TABLE_SUFFIXES and path.is_file()
        ]
        refusals = []
        for path in files:
            try:
                self._read_file(path)
            except (NoHeaderError, NotLinkDataError) as error:
                refusals.append(error)
        if len(refusals) == len(files):
            raise refusals[0] if files else InputError(f"{folder}: has no CSV, Parquet or workbook files")
        if refusals:
            self._findings.add("skipped_files", len(refusals), str(refusals[0]))

    @cached_property
    def _lengths_km(self) -> dict[str, float]:
        if (path := self._format.link_lengths) is None:
            return {}
        link = Column(
            "link", Kind.TEXT, aliases=(*self._format.link_columns, *LINK_NAMES, *LIKELY_LINK_NAMES)
        )
        return read_lengths_km(path, link, replace(self._format, header=(), sheet=None))

    def _unfold_days(self, table: Table) -> LinkFormat:
        """Gives a table with a row for each day one for each interval. Returns the format to read it with."""
        header, stated = table.header, self._format
        date = find_date(header, stated)
        if date is None or find_clock(header, stated) not in (None, date):
            return stated
        if any(map(has_time_of_day, header.first_cells(date))):
            return stated
        if not (intervals := find_intervals(header, has_links=bool(link_columns(header, stated, date)))):
            return stated
        table.reshape(partial(DayRows, intervals))
        fields: dict[str, Any] = {f"{stated.series_quantity}_column": VALUE}
        if stated.series_quantity == "flow" and stated.flow_unit is None:
            fields["flow_unit"] = "count"
            self._findings.add("day_rows", 1, header.place)
        return replace(stated, time_column=CLOCK, series_columns=(), end_times=False, **fields)

    def _read_file(self, path: Path) -> None:
        with open_table(path, known_columns(self._format), self._format) as table:
            file_format = recognise(table.header, path, self._unfold_days(table))
            columns = find_columns(table.header, path, file_format, self._findings)
            table.options = file_format.link_format
            reader = _FileReader(path, file_format, columns, self._lengths_km, self.records, self._findings)
            skipped = SkippedRows()
            for chunk in table.chunks(columns.wanted, skipped, keep_all=True):
                reader.add(chunk)
        reader.settle_repeated_hours()
        if skipped.count:
            if not reader.has_values:
                skipped.warn(path, kept=0)
            self._findings.add("unreadable", skipped.count, f"{path}, {skipped.first_fault}")
        measures = next(iter(columns.series.values()))
        self.names |= dict.fromkeys(measures)
        self.zones.add(file_format.link_format.zone)
        stated_s = [file_format.interval_s, *(measure.unit.interval_s for measure in measures.values())]
        self.stated_intervals_s.update(filter(None, stated_s))
        if columns.may_lack_a_key:
            self.may_lack_a_key.add(path)
        if reader.clocks_at_midnight == {24} and not columns.end_times:
            self._findings.add("hour_24", 1, table.header.place)


@dataclass(frozen=True)
class _Repeated:
    """The records of one block that lie in a repeated hour."""

    block: Block
    index: Ints
    link: Ints
    time_s: Floats
    shift_s: Floats
    quantities: Floats


class _FileReader:
    def __init__(
        self,
        path: Path,
        file_format: FileFormat,
        columns: LinkColumns,
        lengths_km: dict[str, float],
        records: Records,
        findings: Findings,
    ) -> None:
        self.has_values = False
        # Which of the hours 0 and 24 stand beside a date.
        self.clocks_at_midnight: set[int] = set()
        self._path = path
        self._file_format = file_format
        self._columns = columns
        self._lengths_km = lengths_km
        self._records = records
        self._findings = findings
        self._measures = next(iter(columns.series.values()))
        self._is_quantity = np.array([name in QUANTITIES for name in self._measures])
        self._repeated: list[_Repeated] = []
        # Steps forward in time less steps back, from one row of a link to its next.
        self._forward = 0

    def add(self, chunk: Chunk) -> None:
        columns, count = self._columns, len(self._columns.series)
        link, time_s = self._links(chunk), chunk.numbers[columns.time.name].copy()
        shift_s = chunk.clock_shifts_s.get(columns.time.name, np.zeros(len(chunk)))
        if columns.time.dates:
            written = "\n".join(set(chunk.texts[columns.time.name].tolist()))
            self.clocks_at_midnight.update(map(int, _HOUR_0_OR_24.findall(written)))
        for name in columns.link_columns[:1]:
            time_s[chunk.texts[name] == ""] = np.nan
        self._note("unplaced", chunk, np.flatnonzero(np.isnan(time_s)))
        self._note("skipped_times", chunk, np.flatnonzero(shift_s < 0))
        self._note("repeated_times", chunk, np.flatnonzero(shift_s > 0))
        time_s[shift_s < 0] = np.nan
        if interval_s := self._file_format.interval_s:
            time_s = np.floor(time_s / interval_s) * interval_s
        values = self._values(chunk, link)
        time_s, shift_s, rows = time_s.repeat(count), shift_s.repeat(count), chunk.rows.repeat(count)
        self.has_values |= bool(np.isfinite(values[np.isfinite(time_s)][:, self._is_quantity]).any())

        has_counts = any(measure.unit.is_count for measure in self._measures.values())
        end_times = columns.end_times and not interval_s
        block = Block(self._path, chunk.row_word, list(self._measures), has_counts, end_times, count)
        self._records.append(block, link, time_s, rows, values, chunk.texts[columns.time.name])
        self._forward += int(np.nansum(np.sign(np.diff(time_s[link == link[0]]))))
        if len(index := np.flatnonzero((shift_s > 0) & np.isfinite(time_s))):
            quantities = values[index][:, self._is_quantity]
            self._repeated.append(
                _Repeated(block, index, link[index], time_s[index], shift_s[index], quantities)
            )

    def settle_repeated_hours(self) -> None:
        if not self._repeated:
            return
        later = second_passes(
            np.concatenate([part.link for part in self._repeated]),
            np.concatenate([part.time_s for part in self._repeated]),
            np.concatenate([part.quantities for part in self._repeated]),
            newest_first=self._forward < 0,
        )
        for part in self._repeated:
            own, later = np.split(later, [len(part.index)])
            part.block.shifts_s = dict(zip(part.index[own].tolist(), part.shift_s[own].tolist(), strict=True))

    def _links(self, chunk: Chunk) -> Ints:
        """The code of each record's link."""
        ids = [self._columns.link_name]
        index: Ints = np.zeros(len(chunk), dtype=np.int64)
        if self._columns.link_columns:
            joined, *others = (chunk.texts[name] for name in self._columns.link_columns)
            for part in others:
                joined = joined + LINK_SEPARATOR + part
            ids, index = factorize(joined)
        known = self._records.links
        codes = [
            [
                known.setdefault(LINK_SEPARATOR.join(filter(None, (id_, series))), len(known))
                for series in self._columns.series
            ]
            for id_ in map(link_id, ids)
        ]
        return np.array(codes)[index].ravel()

    def _values(self, chunk: Chunk, link: Ints) -> Floats:
        """(record, column), in the panel's units."""
        series = self._columns.series.values()
        values = np.array([[chunk.numbers[m.column] * m.unit.factor for m in one.values()] for one in series])
        for number, measure in enumerate(self._measures.values()):
            if measure.is_travel_time:
                hours = values[0, number]
                values[0, number] = self._length_km(chunk, link) / np.where(hours > 0, hours, np.nan)
        if self._columns.observed_column:
            imputed = np.flatnonzero(chunk.numbers[self._columns.observed_column] == 0)
            self._note("imputed", chunk, imputed)
            values[np.ix_(np.arange(len(series)), self._is_quantity, imputed)] = np.nan
        return values.transpose(2, 0, 1).reshape(-1, len(self._measures))

    def _length_km(self, chunk: Chunk, link: Ints) -> Floats:
        if length := self._columns.length:
            length_km = chunk.numbers[length.column] * length.unit.factor
        else:
            length_km = np.array([self._lengths_km.get(one, np.nan) for one in self._records.links])[link]
        self._note("no_length", chunk, np.flatnonzero(~(length_km > 0)))
        return np.where(length_km > 0, length_km, np.nan)

    def _note(self, kind: str, chunk: Chunk, indices: Ints) -> None:
        if len(indices):
            self._findings.add(kind, len(indices), f"{self._path}, {chunk.place(int(indices[0]))}")
