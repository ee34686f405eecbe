"""`read_links`, and the way back from its panel to the rows that were read."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Ints
from wayside_edge.detectors.links.panel import STUCK_FLOW, Panel
from wayside_edge.detectors.links.sensor_faults import mask_stuck, stuck_history_s
from wayside_edge.errors import InputError
from wayside_tools.files.link_data.files import LinkFiles
from wayside_tools.files.link_data.filling import Filler
from wayside_tools.files.link_data.findings import Finding, Findings
from wayside_tools.files.link_data.grid import Grid, plan_grid
from wayside_tools.files.link_data.options import LinkFormat
from wayside_tools.files.link_data.records import Records
from wayside_tools.files.link_data.row_spacing import find_period
from wayside_tools.files.link_data.storage import empty_grids, slabs
from wayside_tools.files.tables.columns import Texts

_AS_THE_HEADERS_SAY = LinkFormat()


@dataclass(frozen=True)
class InputRows:
    """Consecutive rows of the input. A wide file's row comes once for each of its series."""

    # As the user wrote them; a separate date is put before its time.
    time: Texts
    link: Texts
    # The last step that was over when the row's own interval ended, and the link's index. Both -1 if none.
    step: Ints
    column: Ints

    def pick(self, grid: NDArray[Any], otherwise: float) -> NDArray[Any]:
        """Each row's cell of a (step, link) array."""
        picked = np.full(len(self.step), otherwise, dtype=grid.dtype)
        placed = self.step >= 0
        picked[placed] = grid[self.step[placed], self.column[placed]]
        return picked


@dataclass(frozen=True)
class LinkTable:
    # Its links are sorted by id.
    panel: Panel
    findings: tuple[Finding, ...]
    _records: Records
    _grid: Grid | None

    def rows(self) -> Iterator[InputRows]:
        """Every row of the input in its order, even duplicates and unreadable ones, in bounded memory."""
        ids, grid = np.array(list(self._records.links), dtype=object), self._grid
        for block, link, time_s in self._records.times():
            step, column = np.full((2, len(link)), -1)
            if grid:
                kept = grid.period.holds(time_s)
                slot = grid.slots(link[kept], time_s[kept], block.end_times)
                first_step = round((self.panel.start_s - grid.origin_s) / grid.interval_s)
                step[kept] = np.maximum(grid.step_complete(slot, grid.slot_s[link[kept]]) - first_step, -1)
                column = np.where(step >= 0, grid.column[link], -1)
            yield InputRows(self._records.written_times(block), ids[link], step, column)


def read_links(
    paths: Path | Sequence[Path],
    link_format: LinkFormat = _AS_THE_HEADERS_SAY,
    interval_s: float | None = None,
    optional_columns: Sequence[str] = (),
) -> LinkTable:
    """Read files and folders into one panel, at the data's own interval unless a longer one is given.

    Each kind of fault in the data becomes one finding, and one warning in the log.
    `optional_columns` are further columns that the files need not have.
    """
    paths = [paths] if isinstance(paths, Path) else paths
    if not paths:
        raise InputError("no link data was given")
    if interval_s is not None and not 0 < interval_s < math.inf:
        raise InputError(f"an interval of {interval_s:g} s is not possible")
    findings = Findings()
    further = tuple(dict.fromkeys([*link_format.further_columns, *optional_columns]))
    files = LinkFiles(replace(link_format, further_columns=further), findings)
    files.read(paths, link_format.further_columns)
    agency_zones = files.zones - {None}
    zone = agency_zones.pop() if len(agency_zones) == 1 else link_format.zone
    if period := find_period(files.records):
        grid = plan_grid(files.records, period, zone, interval_s, min(files.stated_intervals_s, default=None))
        first_step, values = Filler(files, grid, findings).fill()
        panel = Panel(grid.origin_s + first_step * grid.interval_s, grid.interval_s, grid.links, values, zone)
    elif interval_s:
        grid, panel = None, Panel(0.0, interval_s, (), empty_grids(list(files.names), 0, 0), zone)
    else:
        raise InputError(f"{paths[0]}: has no row with a time and a link")
    _note_gaps(panel, findings)
    if not link_format.keep_stuck:
        panel = leave_out_stuck(panel, findings)
    findings.warn()
    return LinkTable(panel, findings.all(), files.records, grid)


def _note_gaps(panel: Panel, findings: Findings) -> None:
    count, last = np.zeros(len(panel.links), dtype=np.int64), np.full(len(panel.links), -1)
    first = np.full(len(panel.links), len(panel))
    for part in slabs(len(panel), len(panel.links)):
        measured = panel.steps(part.start, part.stop).measured
        found = measured.any(axis=0)
        count += measured.sum(axis=0)
        first[found] = np.minimum(first, part.start + measured.argmax(axis=0))[found]
        last[found] = part.stop - 1 - measured[::-1].argmax(axis=0)[found]
    missing = np.maximum(last + 1 - first, 0) - count
    if missing.any():
        findings.add("gaps", int(missing.sum()), f"{missing.max():,} on {panel.links[missing.argmax()]}")


def leave_out_stuck(panel: Panel, findings: Findings) -> Panel:
    """`mask_stuck` in bounded memory. It changes the panel's own arrays."""
    values = dict(panel.values)
    history = round(stuck_history_s(panel.interval_s) / panel.interval_s)
    count, example = 0, ""
    # Backwards, so that each slab's past is still as it was measured.
    for part in reversed(list(slabs(len(panel), len(panel.links)))):
        start = max(0, part.start - history)
        masked = np.zeros((part.stop - part.start, len(panel.links)), dtype=bool)
        for name, column in (
            mask_stuck(panel.steps(start, part.stop)).steps(part.start - start).values.items()
        ):
            if name not in values:
                values |= empty_grids([STUCK_FLOW], len(panel), len(panel.links))
            masked |= np.isnan(column) & np.isfinite(values[name][part])
            values[name][part] = column
        if masked.any():
            step, link = divmod(int(masked.argmax()), len(panel.links))
            clock = datetime.fromtimestamp(
                panel.steps(part.start + step, part.start + step + 1).local_s[0], UTC
            )
            count, example = count + int(masked.sum()), f"{panel.links[link]} from {clock:%Y-%m-%d %H:%M}"
    if count:
        findings.add("stuck", count, example)
    return replace(panel, values=values)
