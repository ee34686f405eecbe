"""Cuts a long site into sites that name each other: each mast gets the road that is nearest to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.errors import InputError
from wayside_edge.site import LinkPlace, Road, Site
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.continuation import continuations
from wayside_edge.site.geodesy import wrap_degrees
from wayside_edge.site.site_file import MAX_NEIGHBOURS
from wayside_tools.maps.geometry import sizes_m, steps_m

# Borders fall on this grid.
_STEP_M = 10.0
# Two segments. A shorter piece goes to the mast before or after it.
MIN_PIECE_M = 200.0
# No radio reaches this far, so a mast this far from every road is mistyped.
MAX_MAST_DISTANCE_M = 2000.0


@dataclass(frozen=True)
class Piece:
    """A stretch of one of the long site's roads."""

    road: Road
    start_m: float
    end_m: float


def spaced_masts(roads: Sequence[Road], spacing_m: float) -> Floats:
    """(lat, lon) evenly along the longest road, and then along whatever of the others that leaves out."""
    masts: list[tuple[float, float]] = []
    for line in sorted(map(Centerline, roads), key=lambda line: -line.length_m):
        at_m, points = _samples(line)
        served = _nearest(points, np.array(masts))[1] <= 0.7 * spacing_m if masts else at_m < 0
        for start_m, end_m, is_served in _runs(at_m, served.astype(np.int64), line.length_m):
            count = 0 if is_served else max(round((end_m - start_m) / spacing_m), not masts)
            masts += [line.locate(start_m + (end_m - start_m) * (n + 0.5) / count) for n in range(count)]
    return np.array(masts)


def cut_site(site: Site, masts: Floats) -> list[tuple[Site, list[Piece]]]:
    """A site for each mast, named by its number, with the piece that each of its roads is."""
    pieces: list[list[Piece]] = [[] for _ in masts]
    neighbours: list[set[int]] = [set() for _ in masts]
    distances_m = np.full(len(masts), np.inf)
    # By road, the masts that have its first and its last piece.
    end_masts: dict[str, tuple[int, int]] = {}
    borders: list[tuple[int, int]] = []
    for road in site.roads:
        at_m, points = _samples(line := Centerline(road))
        nearest, distance_m = _nearest(points, masts)
        np.minimum.at(distances_m, nearest, distance_m)
        runs = _without_short_runs(_runs(at_m, nearest, line.length_m))
        for start_m, end_m, mast in runs:
            pieces[mast].append(Piece(road, start_m, end_m))
        borders += pairwise(mast for *_, mast in runs)
        end_masts[road.id] = runs[0][2], runs[-1][2]
    # A border can also fall where one road goes on as another, or a ring as itself.
    borders += [
        (end_masts[one.first.id][1], end_masts[one.second.id][0])
        for one in continuations(site.roads, site.roads)
    ]
    for one, other in borders:
        neighbours[one] |= {other} - {one}
        neighbours[other] |= {one} - {other}
    for number, (lat, lon) in enumerate(masts.tolist()):
        mast_name = f"mast {number + 1}, at {lat:.5f},{lon:.5f},"
        if not pieces[number] or distances_m[number] > MAX_MAST_DISTANCE_M:
            raise InputError(f"{mast_name} is far from the roads, or too near another mast: is it LAT,LON?")
        if len(neighbours[number]) > MAX_NEIGHBOURS:
            raise InputError(f"{mast_name} would have over {MAX_NEIGHBOURS} neighbours: choose fewer roads")
    names = [f"{site.name}-{number + 1:0{max(2, len(str(len(masts))))}d}" for number in range(len(masts))]
    return [
        (replace(part_of(site, own), name=name, neighbours=tuple(names[n] for n in sorted(others))), own)
        for name, own, others in zip(names, pieces, neighbours, strict=True)
    ]


def part_of(site: Site, pieces: Sequence[Piece]) -> Site:
    """The site with only those stretches, and their zones, links and marker posts."""
    roads: list[Road] = []
    zones, links = [], []
    for number, piece in enumerate(pieces):
        earlier = sum(other.road is piece.road for other in pieces[:number])
        roads.append(road := _road_of(piece, f"{piece.road.id}-{earlier + 1}" if earlier else piece.road.id))

        def within(at_m: float, piece: Piece = piece) -> float:
            return min(max(at_m, piece.start_m), piece.end_m) - piece.start_m

        zones += [
            replace(zone, road=road.id, start_m=within(zone.start_m), end_m=within(zone.end_m))
            for zone in site.zones
            if zone.road == piece.road.id and zone.start_m < piece.end_m and zone.end_m >= piece.start_m
        ]
        links += [
            LinkPlace(link.id, road.id, within(link.start_m), within(link.end_m))
            for link in site.links
            if link.road == piece.road.id and piece.start_m <= (link.start_m + link.end_m) / 2 < piece.end_m
        ]
    return replace(site, roads=tuple(roads), zones=tuple(zones), links=tuple(links))


def _road_of(piece: Piece, road_id: str) -> Road:
    line = Centerline(piece.road)
    inner_m = line.position_m[(line.position_m > piece.start_m + 1) & (line.position_m < piece.end_m - 1)]
    points = (line.locate(at_m) for at_m in (piece.start_m, *inner_m.tolist(), piece.end_m))
    posts = [(round(at_m - piece.start_m, 1), reading) for at_m, reading in piece.road.marker_posts]
    # Two posts either side keep the readings as they were, and the direction in which they count.
    before = sum(at_m < 0 for at_m, _ in posts)
    after = sum(at_m <= piece.end_m - piece.start_m for at_m, _ in posts)
    return replace(
        piece.road,
        id=road_id,
        centerline=tuple((round(lat, 7), round(lon, 7)) for lat, lon in points),
        marker_posts=tuple(posts[max(before - 2, 0) : after + 2]),
    )


def _samples(line: Centerline) -> tuple[Floats, Floats]:
    """The start of each step along the line, and the (lat, lon) of its middle."""
    at_m = np.arange(0.0, line.length_m, _STEP_M)
    lat, lon = (np.interp(at_m + _STEP_M / 2, line.position_m, values) for values in (line.lat, line.lon))
    return at_m, np.column_stack([lat, wrap_degrees(lon)])


def _nearest(points: Floats, masts: Floats) -> tuple[Ints, Floats]:
    nearest, least_m = np.zeros(len(points), dtype=np.int64), np.full(len(points), np.inf)
    for number, mast in enumerate(masts):
        distance_m = sizes_m(steps_m(points, mast[None]))
        nearest[distance_m < least_m], least_m = number, np.minimum(distance_m, least_m)
    return nearest, least_m


def _runs(at_m: Floats, labels: Ints, length_m: float) -> list[tuple[float, float, int]]:
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    edges_m = [*at_m[starts].tolist(), length_m]
    return [(*ends_m, int(label)) for ends_m, label in zip(pairwise(edges_m), labels[starts], strict=True)]


def _without_short_runs(runs: list[tuple[float, float, int]]) -> list[tuple[float, float, int]]:
    long = [run for run in runs if run[1] - run[0] >= MIN_PIECE_M]
    starts = [next(group) for _, group in groupby(long or runs[:1], key=lambda run: run[2])]
    edges_m = [0.0, *(run[0] for run in starts[1:]), runs[-1][1]]
    return [(*ends_m, run[2]) for ends_m, run in zip(pairwise(edges_m), starts, strict=True)]
