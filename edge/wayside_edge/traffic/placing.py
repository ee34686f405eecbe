"""Places reports on a site's carriageways."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints, expand_counts, starts_of_runs
from wayside_edge.ingest.reports import Reports
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.geodesy import metres_per_degree, wrap_degrees
from wayside_edge.traffic.segments import Segments

LANE_WIDTH_M = 3.5
# Beyond the outer lane's edge: a shoulder, GNSS error, and a centerline drawn off the middle.
SIDE_MARGIN_M = 9.0
# Wider than any lane change, narrower than a crossing road.
MAX_HEADING_ERROR_DEG = 40.0
# Slower than this, a receiver's heading can point anywhere.
STANDSTILL_MPS = 1.0
# Vehicles are followed this far beyond a road's ends, so that entering and leaving can be timed.
OVERHANG_M = 90.0
# Centerline points closer than this add survey noise to the bearing, and nothing to the shape.
MIN_PIECE_M = 10.0
GRID_M = 20.0
# Keeps a batch's working arrays in the processor's cache.
BLOCK_REPORTS = 4096
_GRID_COLUMNS = 1 << 24
_NO_MATCH = 1e6
# A heading at a standstill may be the last true one or may wander, so it counts for only this much distance.
_STANDING_HEADING_M = 3.0


class Fit(IntEnum):
    """What a report's heading says about the road that it was placed on."""

    STANDS_ACROSS = 0
    DRIVES_ALONG = 1
    STANDS_ALONG = 2
    NO_HEADING = 3
    # A second road that a report without a telling heading could be on.
    RIVAL = 4


@dataclass(frozen=True)
class Placement:
    """Where the reports in `rows` of a batch are. The others are on no road."""

    rows: Ints
    road: Ints
    # Below 0 or above the road's length in the overhang.
    position_m: Floats
    right_m: Floats
    # Values of Fit.
    fit: Ints


class RoadMap:
    """The centerlines as straight pieces, each with its own metric, so that a road of any length is exact."""

    def __init__(self, segments: Segments, side_margin_m: float = SIDE_MARGIN_M) -> None:
        self._side_margin_m = side_margin_m
        self._lon = float(segments.centerlines[0].lon[0])
        north_scale, east_scale = metres_per_degree(segments.centerlines[0].lat[0])
        self._cells_per_degree = float(north_scale) / GRID_M, float(east_scale) / GRID_M
        pieces = [
            self._cut(number, line, road.lanes)
            for number, (line, road) in enumerate(zip(segments.centerlines, segments.site.roads, strict=True))
        ]
        self._pieces: Floats = np.concatenate(pieces, axis=1)
        cells, self._members = self._index()
        self._cells, self._first_member, self._member_count = np.unique(
            cells, return_index=True, return_counts=True
        )

    def place(self, reports: Reports, rivals: bool = False) -> Placement:
        """With `rivals`, a report that could be on a second road is placed there too."""
        blocks = [
            self._place(reports[start : start + BLOCK_REPORTS], start, rivals)
            for start in range(0, max(len(reports), 1), BLOCK_REPORTS)
        ]
        return Placement(*(np.concatenate(part) for part in zip(*blocks, strict=True)))

    def _place(
        self, reports: Reports, first_row: int, rivals: bool
    ) -> tuple[Ints, Ints, Floats, Floats, Ints]:
        lon = wrap_degrees(reports.lon - self._lon)
        cell = self._cell(reports.lat, lon)
        found = np.minimum(np.searchsorted(self._cells, cell), len(self._cells) - 1)
        row, rank = expand_counts(self._member_count[found] * (self._cells[found] == cell))
        piece = self._pieces.take(self._members[self._first_member[found][row] + rank], axis=1)
        lat0, lon0, north_scale, east_scale, north, east, length_m, start_m, stretch = piece[:9]
        bearing_deg, reach_m, penalty_m, road = piece[9:]
        north_m, east_m = (reports.lat[row] - lat0) * north_scale, (lon[row] - lon0) * east_scale
        along_m, right_m = north_m * north + east_m * east, east_m * north - north_m * east
        within_m = np.minimum(np.maximum(along_m, 0), length_m)
        distance_m = np.sqrt(right_m**2 + (along_m - within_m) ** 2)
        heading_deg = reports.heading_deg[row]
        agrees = np.abs(wrap_degrees(heading_deg - bearing_deg)) <= MAX_HEADING_ERROR_DEG
        headless, standing = np.isnan(heading_deg), reports.speed_mps[row] < STANDSTILL_MPS
        possible = (agrees | headless | standing) & (distance_m <= reach_m)
        # Along its own road the nearest piece wins; an overhang only loses to a road that it lies over.
        cost = distance_m + penalty_m * (along_m == within_m) + _STANDING_HEADING_M * ~agrees
        starts = starts_of_runs(row)
        first, report = np.flatnonzero(starts), np.cumsum(starts) - 1

        def cheapest(allowed: Bools) -> Ints:
            lowest = np.minimum.reduceat(np.where(allowed, cost, _NO_MATCH), first)[report]
            found = np.flatnonzero((cost == lowest) & allowed)
            return found[starts_of_runs(row[found])]

        best = cheapest(possible)
        fit = np.where(headless[best], Fit.NO_HEADING, agrees[best] * (1 + standing[best]))
        if rivals and (fit != Fit.DRIVES_ALONG).any():
            taken = np.full(len(first), -1.0)
            taken[report[best]] = road[best]
            others = cheapest(possible & (headless | standing) & (road != taken[report]) & (penalty_m == 0))
            order = np.argsort(best := np.concatenate([best, others]), kind="stable")
            best, fit = best[order], np.concatenate([fit, np.full(len(others), Fit.RIVAL)])[order]
        position_m = start_m[best] + along_m[best] * stretch[best]
        return row[best] + first_row, road[best].astype(np.int64), position_m, right_m[best], fit

    def _cut(self, road: int, line: Centerline, lanes: int) -> Floats:
        kept = np.flatnonzero(starts_of_runs((line.position_m // MIN_PIECE_M).astype(np.int64)))
        kept = kept[np.diff(line.position_m[kept], prepend=-np.inf) >= MIN_PIECE_M / 2]
        kept = np.append(kept[line.position_m[kept] <= max(line.length_m - MIN_PIECE_M / 2, 0)], -1)
        lon = line.lon + (wrap_degrees(line.lon[:1] - self._lon) - line.lon[0])
        points = np.array([line.lat, lon, line.position_m])[:, kept]
        before, after = (
            end + (end - inner) * OVERHANG_M / abs(end[2] - inner[2])
            for end, inner in ((points[:, 0], points[:, 1]), (points[:, -1], points[:, -2]))
        )
        lat, lon, position_m = np.column_stack([before, points, after])
        north_scale, east_scale = metres_per_degree((lat[1:] + lat[:-1]) / 2)
        north_m, east_m = np.diff(lat) * north_scale, np.diff(lon) * east_scale
        length_m = np.maximum(np.hypot(north_m, east_m), 1e-3)
        penalty_m = np.zeros(len(length_m))
        penalty_m[[0, -1]] = 1.0
        return np.array(
            [
                *(lat[:-1], lon[:-1], north_scale, east_scale, north_m / length_m, east_m / length_m),
                *(length_m, position_m[:-1], np.diff(position_m) / length_m),
                np.degrees(np.arctan2(east_m, north_m)),
                np.full(len(length_m), lanes * LANE_WIDTH_M / 2 + self._side_margin_m),
                penalty_m,
                np.full(len(length_m), road),
            ]
        )

    def _index(self) -> tuple[Ints, Ints]:
        """Every (grid cell, piece) pair where the piece can reach into the cell, sorted by cell."""
        lat0, lon0, north_scale, east_scale, north, east, length_m = self._pieces[:7]
        piece, rank = expand_counts((length_m // GRID_M).astype(np.int64) + 2)
        along_m = np.minimum(rank * GRID_M, length_m[piece])
        # Points between two samples are half a grid step from one of them, along the piece.
        reach_m = self._pieces[10, piece]
        spans = []
        for origin, direction, scale, cells_per_degree in (
            (lat0, north, north_scale, self._cells_per_degree[0]),
            (lon0, east, east_scale, self._cells_per_degree[1]),
        ):
            middle = origin[piece] + along_m * direction[piece] / scale[piece]
            half = (reach_m + np.abs(direction[piece]) * GRID_M / 2) / scale[piece]
            low, high = (
                np.floor((middle + side * half) * cells_per_degree).astype(np.int64) for side in (-1, 1)
            )
            spans.append((low, high - low + 1))
        (low_row, rows), (low_column, columns) = spans
        sample, rank = expand_counts(rows * columns)
        cell = (low_row[sample] + rank // columns[sample]) * _GRID_COLUMNS + low_column[sample]
        cell += rank % columns[sample]
        order = np.lexsort((piece[sample], cell))
        cell, member = cell[order], piece[sample][order]
        distinct = starts_of_runs(cell) | starts_of_runs(member)
        return cell[distinct], member[distinct]

    def _cell(self, lat: Floats, lon: Floats) -> Ints:
        row, column = np.floor(lat * self._cells_per_degree[0]), np.floor(lon * self._cells_per_degree[1])
        cell: Ints = (row * _GRID_COLUMNS + column).astype(np.int64)
        return cell
