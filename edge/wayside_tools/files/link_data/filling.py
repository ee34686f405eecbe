"""Records to a panel: each is checked and put in its slot, and slots become steps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints, starts_of_runs
from wayside_edge.detectors.links.intervals import combine
from wayside_edge.detectors.links.panel import DAY_S, FLOW, QUANTITIES, SPEED
from wayside_edge.detectors.links.sensor_faults import drop_impossible, impossible, speeds_of_nothing
from wayside_edge.errors import InputError
from wayside_tools.files.link_data.files import LinkFiles
from wayside_tools.files.link_data.findings import Findings
from wayside_tools.files.link_data.grid import ROUNDING, Grid
from wayside_tools.files.link_data.records import Block
from wayside_tools.files.link_data.storage import empty_grids, slabs

# A grid this large with so few of its cells filled comes of wrong times, and would only fill the disk.
MAX_SPARSE_CELLS = 50_000_000
MAX_CELLS_PER_RECORD = 100
# Files that overlap contradict each other here and there. Several links taken for one do so throughout.
MAX_CONFLICT_SHARE = 0.4


@dataclass(frozen=True)
class _Group:
    """The links whose slots have one length, on a grid of those slots."""

    slot_s: float
    first_slot: int
    # The links' columns in the panel, ascending.
    columns: Ints
    values: dict[str, Floats]


class Filler:
    def __init__(self, files: LinkFiles, grid: Grid, findings: Findings) -> None:
        self._files = files
        self._grid = grid
        self._findings = findings
        self._names = list(files.names)
        self._record_count = 0

    def fill(self) -> tuple[int, dict[str, Floats]]:
        """The first step, and the panel's values from it on."""
        groups = self._make_groups()
        placed = conflicts = 0
        for block, link, time_s, slot, kept in self._slotted():
            rows, matrix = self._files.records.rows_and_values(block)
            self._note("stray_times", block, rows, np.isfinite(time_s) & ~kept)
            link, time_s, rows, matrix = link[kept], time_s[kept], rows[kept], matrix[kept]
            slot_s = self._grid.slot_s[link]
            moved_s = time_s - self._grid.origin_s - (slot + block.end_times) * slot_s
            self._note("off_grid", block, rows, np.abs(moved_s) > ROUNDING * slot_s)
            values = self._checked(block, rows, dict(zip(block.names, matrix.T, strict=True)), slot_s)
            for group in groups:
                own = np.flatnonzero(slot_s == group.slot_s)
                column = np.searchsorted(group.columns, self._grid.column[link[own]])
                cells = (slot[own] - group.first_slot) * len(group.columns) + column
                clashing = self._put(
                    group, cells, {name: v[own] for name, v in values.items()}, block, rows[own]
                )
                if block.path in self._files.may_lack_a_key:
                    placed, conflicts = placed + len(own), conflicts + clashing
        if conflicts > MAX_CONFLICT_SHARE * placed and (found := self._findings.get("conflicts")):
            raise InputError(
                f"{found.example}: many rows have the time of another but other values. Name the column that "
                "tells the links apart with --link-columns, or the time of day and the date with "
                "--time-column and --date-column"
            )
        if len(groups) == 1 and groups[0].slot_s == self._grid.interval_s:
            return groups[0].first_slot, groups[0].values
        return self._to_steps(groups)

    def _slotted(self) -> Iterator[tuple[Block, Ints, Floats, Ints, Bools]]:
        """The slots are those of the kept records."""
        for block, link, time_s in self._files.records.times():
            kept = self._grid.period.holds(time_s)
            yield block, link, time_s, self._grid.slots(link[kept], time_s[kept], block.end_times), kept

    def _make_groups(self) -> list[_Group]:
        grid = self._grid
        first, last = (np.full(len(grid.column), limit) for limit in (np.iinfo(int).max, np.iinfo(int).min))
        for _, link, _, slot, kept in self._slotted():
            np.minimum.at(first, link[kept], slot)
            np.maximum.at(last, link[kept], slot)
            self._record_count += len(slot)
        groups = []
        for slot_s in np.unique(grid.slot_s[grid.column >= 0]).tolist():
            codes = np.flatnonzero((grid.slot_s == slot_s) & (grid.column >= 0))
            start, stop = int(first[codes].min()), int(last[codes].max()) + 1
            values = self._allocate(stop - start, len(codes), slot_s)
            groups.append(_Group(slot_s, start, np.sort(grid.column[codes]), values))
        return groups

    def _allocate(self, steps: int, links: int, interval_s: float) -> dict[str, Floats]:
        if steps * links > max(MAX_SPARSE_CELLS, MAX_CELLS_PER_RECORD * self._record_count):
            days = steps * interval_s / DAY_S
            raise InputError(
                f"{self._files.records.blocks[0].path}: {self._record_count:,} rows are too few for "
                f"{links:,} links at intervals of {interval_s:g} s over {days:,.0f} days. Check the dates "
                "and the link column, or split the data by period"
            )
        return empty_grids(self._names, steps, links)

    def _checked(
        self, block: Block, rows: Ints, values: dict[str, Floats], slot_s: Floats
    ) -> dict[str, Floats]:
        if block.has_counts:
            values[FLOW] = values[FLOW] / slot_s
        for name in filter(QUANTITIES.__contains__, values):
            self._note("impossible", block, rows, impossible(name, values[name]), name)
        if FLOW in values and SPEED in values:
            self._note("speeds_of_nothing", block, rows, speeds_of_nothing(values))
        return drop_impossible(values)

    def _put(self, group: _Group, cells: Ints, values: dict[str, Floats], block: Block, rows: Ints) -> int:
        """The first value for a cell stands. Returns how many records contradict it."""
        order = np.argsort(cells, kind="stable")
        clashing = np.zeros(len(cells), dtype=bool)
        for name, column in values.items():
            flat = group.values[name].reshape(-1)
            known = order[np.isfinite(column[order])]
            new = known[starts_of_runs(cells[known]) & np.isnan(flat[cells[known]])]
            flat[cells[new]] = column[new]
            if len(new) < len(known) and name in QUANTITIES:
                again = np.isfinite(column)
                again[new] = False
                same = flat[cells] == column
                self._note("duplicates", block, rows, again & same)
                self._note("conflicts", block, rows, again & ~same)
                clashing |= again & ~same
        return int(clashing.sum())

    def _to_steps(self, groups: list[_Group]) -> tuple[int, dict[str, Floats]]:
        grid = self._grid
        slots = [np.arange(len(group.values[self._names[0]])) + group.first_slot for group in groups]
        steps = [grid.step_ending(slot, group.slot_s) for slot, group in zip(slots, groups, strict=True)]
        first, last = min(int(step[0]) for step in steps), max(int(step[-1]) for step in steps)
        panel = self._allocate(last + 1 - first, len(grid.links), grid.interval_s)
        for group, step in zip(groups, steps, strict=True):
            slots_per_step = grid.interval_s / group.slot_s
            if slots_per_step != 1:
                example = f"{grid.links[group.columns[0]]} with {group.slot_s:g} s for {grid.interval_s:g} s"
                self._findings.add("finer" if slots_per_step > 1 else "coarser", len(group.columns), example)
            bounds = np.append(np.flatnonzero(starts_of_runs(step)), len(step))
            for part in slabs(len(bounds) - 1, len(group.columns) * int(np.ceil(slots_per_step))):
                starts = bounds[part]
                values = {
                    name: column[starts[0] : bounds[part.stop]] for name, column in group.values.items()
                }
                if slots_per_step > 1:
                    values = combine(values, starts - starts[0], slots_per_step)
                for name, column in values.items():
                    panel[name][np.ix_(step[starts] - first, group.columns)] = column
        return first, panel

    def _note(self, kind: str, block: Block, rows: Ints, chosen: Bools, column: str = "") -> None:
        if chosen.any():
            place = block.place(int(rows[chosen.argmax()]))
            self._findings.add(kind, int(chosen.sum()), f"{column} in {place}" if column else place)
