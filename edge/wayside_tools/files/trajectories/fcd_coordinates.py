"""SUMO's x and y as degrees. The file does not say whether they are degrees already, or metres."""

import html
import logging
import re
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.errors import InputError
from wayside_edge.site import Site
from wayside_tools.files.projections import ToDegrees
from wayside_tools.files.sumo_location import SumoLocation, from_origin
from wayside_tools.files.tables import Chunk
from wayside_tools.files.tables.columns import factorize
from wayside_tools.files.trajectories.options import TrajectoryOptions
from wayside_tools.files.xml_files import first_bytes

log = logging.getLogger(__name__)

# No vehicle moves so many degrees in a second, and moving traffic does far more metres.
MAX_DEGREES_PER_S = 0.02
# Lanes and junctions reach beyond a network's boundary, which is that of its nodes and centre lines.
BOUNDARY_MARGIN_M = 200.0
# In the settings that SUMO writes as a comment at the top of XML.
_NET_FILE = re.compile(rb'<net-file value="([^"\0]{1,200})"')
_GEO_REMEDY = "run SUMO with --fcd-output.geo"


class Coordinates:
    def __init__(self, path: Path, site: Site | None, options: TrajectoryOptions) -> None:
        self._path, self._options = path, options
        self._origin = options.origin_deg() or (site.sumo_origin if site else None)
        self._in_metres: bool | None = None
        self._to_degrees: ToDegrees | None = None

    def degrees(self, chunk: Chunk) -> tuple[Floats, Floats]:
        """Latitudes and longitudes."""
        xy = np.column_stack([chunk.numbers["x"], chunk.numbers["y"]])
        known = xy[~np.isnan(xy).any(axis=1)]
        if not len(known):
            if len(chunk) and self._in_metres is None:
                raise InputError(f"{self._path}: its vehicles have no x and y: see --fcd-output.attributes")
            return xy[:, 1], xy[:, 0]
        middle = np.median(known, axis=0)
        if self._in_metres is None:
            self._in_metres = bool((np.abs(middle) > (180, 90)).any()) or _moves_in_metres(chunk, xy)
        if self._in_metres is False or not (
            self._in_metres or self._origin or self._options.stated("network")
        ):
            return xy[:, 1], xy[:, 0]
        if self._to_degrees is None:
            self._to_degrees = self._placement(middle)
        lat, lon = self._to_degrees(xy).T
        return lat, lon

    def _placement(self, middle_m: Floats) -> ToDegrees:
        network = self._find_network()
        location = None if network is None else SumoLocation.read(network)
        if self._origin and (location is None or location.keeps_lengths()):
            return from_origin(self._origin)
        origin_remedy = f"set {self._options.setting('origin')} to the LAT,LON of its point (0, 0)"
        if location is None:
            raise InputError(
                f"{self._path}: x and y are a SUMO network's metres: {_GEO_REMEDY}, or set "
                f"{self._options.setting('network')} to its file. If it has no projection, {origin_remedy}"
            )
        if location.projection is None:
            raise InputError(
                f"{self._path}: x and y are metres, and {network} has no projection: {origin_remedy}"
            )
        to_degrees, shift_m = location.to_degrees(), self._shift_m(location, middle_m)
        log.info("%s: is placed with the projection of %s", self._path, network)
        return lambda xy_m: to_degrees(xy_m + shift_m)

    def _find_network(self) -> Path | None:
        if stated := self._options.stated("network"):
            return Path(stated)
        folder = self._path.parent
        named = _NET_FILE.search(first_bytes(self._path)) if self._path.is_file() else None
        if named and (path := folder / html.unescape(named[1].decode(errors="replace"))).is_file():
            return path
        beside = [*folder.glob("*.net.xml"), *folder.glob("*.net.xml.gz")]
        return beside[0] if len(beside) == 1 else None

    def _shift_m(self, location: SumoLocation, middle_m: Floats) -> Floats:
        """--fcd-output.utm leaves the network's offset out."""
        if location.boundary_m is None:
            return np.zeros(2)
        low_m, high_m = location.boundary_m + np.array([[-BOUNDARY_MARGIN_M], [BOUNDARY_MARGIN_M]])
        for shift_m in (np.zeros(2), location.offset_m):
            if ((low_m <= middle_m + shift_m) & (middle_m + shift_m <= high_m)).all():
                return shift_m
        raise InputError(
            f"{self._path}: its vehicles are outside the network {location.path}: "
            f"set {self._options.setting('network')} to the one that they drove on, or {_GEO_REMEDY}"
        )


def _moves_in_metres(chunk: Chunk, xy: Floats) -> bool | None:
    """None if nothing moves."""
    vehicle, time_s = factorize(chunk.texts["vehicle_id"])[1], chunk.numbers["time"]
    order = np.lexsort((time_s, vehicle))
    steps, gaps_s = np.hypot(*np.diff(xy[order], axis=0).T), np.diff(time_s[order])
    moved = (np.diff(vehicle[order]) == 0) & (gaps_s > 0) & (steps > 0)
    return bool(np.median(steps[moved] / gaps_s[moved]) > MAX_DEGREES_PER_S) if moved.any() else None
