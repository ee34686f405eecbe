"""Where on earth a SUMO network's x and y lie: by its projection, or by an origin that the user gives."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.errors import InputError
from wayside_edge.site.geodesy import displace, offsets_m
from wayside_edge.site.toml_section import show
from wayside_tools.files.projections import ToDegrees, inverse_projection
from wayside_tools.files.xml_files import xml_children

# National grids stay well within this of true lengths. Web Mercator is beyond it from 8 degrees of latitude.
_MAX_SCALE_ERROR = 0.01
# A kilometre, for lanes and shapes beside the nodes that the network was built from.
_MARGIN_DEG = 0.01
_PROBE_M = 100.0


def from_origin(origin: tuple[float, float]) -> ToDegrees:
    """The point (0, 0) lies at the origin, and y points north."""
    lat, lon = np.array(origin)[:, None]
    return lambda xy_m: np.column_stack(displace(lat, lon, xy_m[:, 1], xy_m[:, 0]))


@dataclass(frozen=True)
class SumoLocation:
    """A network's <location>. Boundaries are a row of the least x and y, and one of the greatest."""

    path: Path
    # None if it has none.
    projection: str | None
    offset_m: Floats
    boundary_m: Floats | None
    # What the network was built from, which is in degrees if it was a map.
    source_boundary: Floats | None

    @classmethod
    def read(cls, path: Path) -> Self:
        first = next((one for one in xml_children(path) if one.tag in ("location", "edge")), None)
        if first is None:
            raise InputError(f"{path}: is not a SUMO network, or has no edge")
        projection = first.get("projParameter", "!")
        try:
            offset_m = np.array(first.get("netOffset", "0,0").split(",")[:2], dtype=float).reshape(2)
            own, source = (
                np.array(text.split(","), dtype=float).reshape(2, 2) if (text := first.get(name)) else None
                for name in ("convBoundary", "origBoundary")
            )
        except ValueError as error:
            raise InputError(f"{path}: <location> has a wrong attribute: {error}") from error
        return cls(path, None if projection == "!" else projection, offset_m, own, source)

    def to_degrees(self) -> ToDegrees:
        """For a network that has a projection."""
        try:
            inverse = inverse_projection(self.projection or "")
        except ValueError as error:
            raise InputError(
                f"{self.path}: its projection {show(self.projection)} {error}, "
                "or build the network with netconvert --proj.utm"
            ) from error
        return lambda xy_m: inverse(xy_m - self.offset_m)

    def keeps_lengths(self) -> bool:
        """Whether its metres are metres on the ground, as they must be for an origin to place it."""
        if self.projection is None:
            return True
        middle_m = np.zeros(2) if self.boundary_m is None else self.boundary_m.mean(axis=0)
        lat, lon = self.to_degrees()(middle_m + _PROBE_M * np.array([[0, 0], [1, 0], [0, 1], [0.6, 0.8]])).T
        lengths_m = np.hypot(*offsets_m(lat[0], lon[0], 0, lat[1:], lon[1:]))
        return not (np.abs(lengths_m / _PROBE_M - 1) > _MAX_SCALE_ERROR).any()

    def within_source(self, points: Floats) -> Bools:
        """Which rows of (lat, lon) lie on the map that it was built from. All, if that is not known."""
        bounds = self.source_boundary
        if bounds is None or (np.abs(bounds) > (180, 90)).any():
            return np.ones(len(points), dtype=bool)
        low, high = bounds[:, ::-1] + [[-_MARGIN_DEG], [_MARGIN_DEG]]
        return np.asarray(((points >= low) & (points <= high)).all(axis=1))
