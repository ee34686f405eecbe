"""A file's reports in time order: all at once, or as a stream in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.ingest.reports import Reports
from wayside_edge.site import Site
from wayside_tools.files.recordings.playback import read_recorded
from wayside_tools.files.trajectories.options import NO_OPTIONS, TrajectoryOptions
from wayside_tools.files.trajectories.sorting import TimeSorter, time_order
from wayside_tools.files.trajectories.source import Progress, TrajectorySource


@dataclass(frozen=True)
class Trajectories:
    """Reports in time order. `reports.vehicle` indexes `vehicle_ids`, which is in order of appearance."""

    reports: Reports
    vehicle_ids: list[str]
    # One for each report; NaN where unknown.
    accel_mps2: Floats


class VehicleNumbers:
    """Numbers vehicles in order of appearance, from one batch to the next, in 16 bytes each."""

    def __init__(self) -> None:
        # Sorted, and the number of each.
        self._vehicles = self._numbers = np.empty(0, dtype=np.int64)

    def renumber(self, reports: Reports) -> Reports:
        vehicles, owner = np.unique(reports.vehicle, return_inverse=True)
        first_rows = np.full(len(vehicles), len(reports))
        np.minimum.at(first_rows, owner, np.arange(len(reports)))
        places = self._vehicles.searchsorted(vehicles)
        new = places == self._vehicles.searchsorted(vehicles, "right")
        numbers = np.empty(len(vehicles), dtype=np.int64)
        numbers[~new] = self._numbers[places[~new]]
        numbers[new] = len(self._numbers) + first_rows[new].argsort().argsort()
        self._vehicles = np.insert(self._vehicles, places[new], vehicles[new])
        self._numbers = np.insert(self._numbers, places[new], numbers[new])
        return replace(reports, vehicle=numbers[owner])

    def originals(self) -> Ints:
        """What each number stands for."""
        return self._vehicles[self._numbers.argsort()]


def read_trajectories(
    path: Path, site: Site | None = None, options: TrajectoryOptions = NO_OPTIONS
) -> Trajectories:
    """Read a whole file. What cannot be used is skipped, with a warning.

    Positions along a road need the `site`.
    """
    source, ids = TrajectorySource(path, site, options), dict[int, str]()
    if (recorded := read_recorded(path, site)) is None:
        reports, accel_mps2 = _joined(list(source.read(ids)))
    else:
        reports, accel_mps2 = recorded, np.full(len(recorded), np.nan)
        ids = {vehicle: str(vehicle) for vehicle in np.unique(recorded.vehicle).tolist()}
    order = time_order(reports.time_s)
    reports, accel_mps2 = reports[order], accel_mps2[order]
    if source.incomplete:
        from wayside_tools.files.trajectories.motion import Motion

        reports = Motion(path, source.along_road).complete(reports)
        usable = reports.usable()
        reports, accel_mps2 = reports[usable], accel_mps2[usable]
    numbers = VehicleNumbers()
    reports = numbers.renumber(reports)
    return Trajectories(reports, [ids[vehicle] for vehicle in numbers.originals().tolist()], accel_mps2)


def stream_reports(
    path: Path, site: Site | None = None, options: TrajectoryOptions = NO_OPTIONS
) -> Iterator[Reports]:
    """The reports of `read_trajectories` in blocks, with hashes in place of its vehicle numbers.

    The file is read to its end before the first block, since the earliest report may be its last row.
    """
    if (recorded := read_recorded(path, site)) is not None:
        yield recorded[time_order(recorded.time_s)]
        return
    source = TrajectorySource(path, site, options)
    with TimeSorter(path) as sorter:
        for reports, _ in source.read():
            sorter.add(reports)
        blocks = sorter.blocks()
        if source.incomplete:
            from wayside_tools.files.trajectories.motion import Motion

            blocks = Motion(path, source.along_road).complete_stream(blocks)
        progress, done = Progress(path), 0
        for block in blocks:
            yield block
            done += len(block)
            progress.say(f"{done / max(source.count, 1):.0%} of {source.count:,} reports done")


def _joined(batches: list[tuple[Reports, Floats]]) -> tuple[Reports, Floats]:
    accel_mps2 = np.concatenate([np.empty(0), *(accel_mps2 for _, accel_mps2 in batches)])
    return Reports.concatenate([reports for reports, _ in batches]), accel_mps2
