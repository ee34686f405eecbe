"""SUMO's x and y as degrees. The file does not say whether they are degrees already, or metres."""

import html
import logging
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.errors import InputError
from wayside_tools.files.tables import Chunk
from wayside_tools.files.tables.columns import factorize
from wayside_tools.files.trajectories.options import TrajectoryOptions
from wayside_tools.maps.files import first_bytes, xml_children
from wayside_tools.maps.projections import inverse_projection

log = logging.getLogger(__name__)

# No vehicle moves so many degrees in a second, and moving traffic does far more metres.
MAX_DEGREES_PER_S = 0.02
# Lanes and junctions reach beyond a network's boundary, which is that of its nodes and centre lines.
BOUNDARY_MARGIN_M = 200.0
# In the settings that SUMO writes as a comment at the top of XML.
_NET_FILE = re.compile(rb'<net-file value="([^"\0]{1,200})"')
_GEO_REMEDY = "run SUMO with --fcd-output.geo, on a network that has a projection"


class Coordinates:
    def __init__(self, path: Path, options: TrajectoryOptions) -> None:
        self._path, self._options = path, options
        self._in_metres: bool | None = None
        self._to_degrees: Callable[[Floats], Floats] | None = None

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
        if self._in_metres is False or not (self._in_metres or self._options.stated("network")):
            return xy[:, 1], xy[:, 0]
        if self._to_degrees is None:
            self._to_degrees = self._projection(self._find_network(), middle)
        lat, lon = self._to_degrees(xy).T
        return lat, lon

    def _find_network(self) -> Path:
        if stated := self._options.stated("network"):
            return Path(stated)
        folder = self._path.parent
        named = _NET_FILE.search(first_bytes(self._path)) if self._path.is_file() else None
        if named and (path := folder / html.unescape(named[1].decode(errors="replace"))).is_file():
            return path
        beside = [*folder.glob("*.net.xml"), *folder.glob("*.net.xml.gz")]
        if len(beside) != 1:
            raise InputError(
                f"{self._path}: x and y are a SUMO network's metres: {_GEO_REMEDY}, "
                f"or set {self._options.setting('network')} to that network's file"
            )
        return beside[0]

    def _projection(self, network: Path, middle_m: Floats) -> Callable[[Floats], Floats]:
        location = next((child for child in xml_children(network) if child.tag == "location"), None)
        if location is None:
            raise InputError(f"{network}: is not a SUMO network: it has no <location>")
        try:
            inverse = inverse_projection(location.get("projParameter", "!"))
            offset_m = np.array(location.attrib["netOffset"].split(",")[:2], dtype=float).reshape(2)
            low_m, high_m = np.array(location.attrib["convBoundary"].split(","), dtype=float).reshape(2, 2)
        except (KeyError, ValueError) as error:
            raise InputError(f"{network}: <location> has a missing or wrong attribute: {error}") from error
        if inverse is None:
            raise InputError(
                f"{self._path}: x and y are metres, and {network} has no UTM or transverse Mercator "
                f"projection on WGS 84 to place them with: {_GEO_REMEDY}"
            )
        # --fcd-output.utm leaves the network's offset out.
        for shift_m in (np.zeros(2), offset_m):
            if (
                np.abs(middle_m + shift_m - (low_m + high_m) / 2) <= (high_m - low_m) / 2 + BOUNDARY_MARGIN_M
            ).all():
                break
        else:
            raise InputError(
                f"{self._path}: its vehicles are outside the network {network}: "
                f"set {self._options.setting('network')} to the one that they drove on, or {_GEO_REMEDY}"
            )
        log.info("%s: is placed with the projection of %s", self._path, network)
        return lambda xy_m: inverse(xy_m + shift_m - offset_m)


def _moves_in_metres(chunk: Chunk, xy: Floats) -> bool | None:
    """None if nothing moves."""
    vehicle, time_s = factorize(chunk.texts["vehicle_id"])[1], chunk.numbers["time"]
    order = np.lexsort((time_s, vehicle))
    steps, gaps_s = np.hypot(*np.diff(xy[order], axis=0).T), np.diff(time_s[order])
    moved = (np.diff(vehicle[order]) == 0) & (gaps_s > 0) & (steps > 0)
    return bool(np.median(steps[moved] / gaps_s[moved]) > MAX_DEGREES_PER_S) if moved.any() else None
