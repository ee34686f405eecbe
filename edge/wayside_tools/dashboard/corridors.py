"""Corridors: the roads of several sites that continue each other, on one scale of metres."""

import secrets
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.site.continuation import MAX_GAP_M, Continuation, continuations
from wayside_edge.site.geodesy import metres_per_degree
from wayside_tools.dashboard.road_shape import RoadShape
from wayside_tools.dashboard.site_status import SiteStatus

# A site's name and a road's id.
_RoadName = tuple[str, str]


class Piece(NamedTuple):
    site: str
    road: str
    # Where its first point lies along the corridor. Pieces may overlap, or leave a gap.
    offset_m: float
    length_m: float
    shape: RoadShape | None

    def beyond_m(self, at_m: float) -> float:
        """How far a place along the corridor lies outside it."""
        return max(self.offset_m - at_m, at_m - self.offset_m - self.length_m, 0.0)


@dataclass(frozen=True)
class Corridor:
    """Every road is in one, if only by itself."""

    pieces: list[Piece]

    @property
    def id(self) -> str:
        return f"{self.pieces[0].site}/{self.pieces[0].road}"

    @property
    def length_m(self) -> float:
        return max(piece.offset_m + piece.length_m for piece in self.pieces)

    @property
    def name(self) -> str:
        first, last = self.pieces[0], self.pieces[-1]
        label = next(
            (one.shape.road.label for one in self.pieces if one.shape and one.shape.road.label), None
        )
        return f"{label or first.road} · {first.site}" + (f" to {last.site}" if last is not first else "")

    @property
    def limit_kmh(self) -> float | None:
        return max((one.shape.road.speed_limit_kmh for one in self.pieces if one.shape), default=None)

    def points(self, from_m: float, to_m: float, most: int) -> Floats:
        """(point, [lat, lon]) along a stretch, with about `most` for each site. Gaps are left out."""
        parts: list[Floats] = [np.empty((0, 2))]
        for _, _, offset_m, length_m, shape in self.pieces:
            start_m, end_m = max(from_m - offset_m, 0.0), min(to_m - offset_m, length_m)
            if shape is not None and start_m < end_m:
                parts.append(shape.points(shape.corners_m(start_m, end_m, most)))
                from_m = offset_m + end_m
        return np.concatenate(parts)


class Spot(NamedTuple):
    """A node keeps its alert wherever that goes, so `piece` may be another site's."""

    corridor: Corridor
    piece: Piece
    along_corridor_m: float

    @property
    def position_m(self) -> float:
        return self.along_corridor_m - self.piece.offset_m


class Corridors:
    """Worked out when they are asked for, and only for sites whose roads have changed."""

    def __init__(self, sites: Mapping[str, SiteStatus]) -> None:
        self._sites = sites
        self._layouts: dict[str, tuple[dict[str, float], dict[str, RoadShape]]] = {}
        self._joins: dict[tuple[str, str], list[Continuation]] = {}
        self._by_id: dict[str, Corridor] = {}
        self._by_road: dict[_RoadName, tuple[Corridor, Piece]] = {}
        self._revision = ""

    def by_id(self) -> dict[str, Corridor]:
        layouts = {name: (site.lengths_m, site.shapes) for name, site in self._sites.items()}
        if layouts != self._layouts:
            same = {name for name, layout in layouts.items() if self._layouts.get(name) == layout}
            kept = {pair: joins for pair, joins in self._joins.items() if same.issuperset(pair)}
            self._layouts = layouts
            self._joins = {
                pair: kept[pair] if pair in kept else self._join(*pair) for pair in self._near_pairs()
            }
            self._by_id = {corridor.id: corridor for corridor in self._chains()}
            self._by_road = {
                (piece.site, piece.road): (one, piece) for one in self._by_id.values() for piece in one.pieces
            }
            # Random, so that a page which outlives this process cannot take a new revision for an old one.
            self._revision = secrets.token_hex(6)
        return self._by_id

    def locate(self, site: str, road: str, position_m: float) -> Spot | None:
        """On the nearest piece, and the site's own if it can be. None if the road is not known."""
        self.by_id()
        if (site, road) not in self._by_road:
            return None
        corridor, own = self._by_road[site, road]
        at_m = own.offset_m + position_m
        pieces = corridor.pieces if own.beyond_m(at_m) else [own]
        return Spot(corridor, min(pieces, key=lambda piece: piece.beyond_m(at_m)), at_m)

    def next_to(self, site: str) -> set[str]:
        """The other sites whose roads continue this one's, either way."""
        self.by_id()
        pairs = (pair for pair, joins in self._joins.items() if joins and site in pair)
        return {name for pair in pairs for name in pair} - {site}

    def revision(self) -> str:
        self.by_id()
        return self._revision

    def _near_pairs(self) -> Iterator[tuple[str, str]]:
        names = [name for name, (_, shapes) in self._layouts.items() if shapes]
        points = [
            np.concatenate([one.samples[1] for one in self._layouts[name][1].values()]) for name in names
        ]
        lows, highs = (
            np.array([one.min(axis=0) for one in points]),
            np.array([one.max(axis=0) for one in points]),
        )
        for name, low, high in zip(names, lows, highs, strict=True):
            reach = MAX_GAP_M / np.maximum(metres_per_degree(low[0]), 1.0)
            near = ((lows <= high + reach) & (highs >= low - reach)).all(axis=1)
            yield from ((name, names[other]) for other in np.flatnonzero(near) if names[other] != name)

    def _join(self, first: str, second: str) -> list[Continuation]:
        return continuations(
            *([one.road for one in self._layouts[name][1].values()] for name in (first, second))
        )

    def _chains(self) -> Iterator[Corridor]:
        joins = [
            ((first, one.first.id), (second, one.second.id), one.offset_m)
            for (first, second), found in self._joins.items()
            for one in found
        ]
        # The smallest gaps first, or the site after the next would pass for a continuation.
        joins.sort(key=lambda join: (max(join[2] - self._length_m(join[0]), 0), join[2]))
        following: dict[_RoadName, tuple[_RoadName, float]] = {}
        continued: set[_RoadName] = set()
        for first, second, offset_m in joins:
            if first not in following and second not in continued:
                following[first] = second, offset_m
                continued.add(second)
        left = {(site, road) for site, (lengths_m, _) in self._layouts.items() for road in lengths_m}
        # What remains after those that have a beginning is a ring, which is cut at its first name.
        for road in sorted(left, key=lambda one: (one in continued, one)):
            pieces, offset_m = [], 0.0
            while road in left:
                left.remove(road)
                shape = self._layouts[road[0]][1].get(road[1])
                pieces.append(Piece(*road, offset_m, self._length_m(road), shape))
                road, step_m = following.get(road, (road, 0.0))
                offset_m += step_m
            if pieces:
                yield Corridor(pieces)

    def _length_m(self, road: _RoadName) -> float:
        return self._layouts[road[0]][0][road[1]]
