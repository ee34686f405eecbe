"""The tracks and routes of a GPX file."""

import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.errors import InputError
from wayside_tools.files.xml_files import xml_children
from wayside_tools.maps.drives import driven_lines
from wayside_tools.maps.geometry import sizes_m, steps_m
from wayside_tools.maps.lines import Line, Sketch, check_degrees, printable

# A logger starts a new segment after a tunnel. After a longer gap, the road between is anyone's guess.
_MAX_GAP_M = 1000.0


def read_gpx(path: Path) -> Sketch:
    sketch = Sketch("GPX", [])
    counts = {"trk": 0, "rte": 0}
    for element in xml_children(path):
        if element.tag not in counts:
            continue
        counts[element.tag] += 1
        name = printable(element.findtext("name") or "")
        if element.tag == "rte":
            parts = [_points(element.findall("rtept"), f"{path}, route {counts['rte']}")]
        else:
            parts = []
            for fixes in _drives(element, f"{path}, track {counts['trk']}"):
                sketch.fixes = np.vstack([sketch.fixes, fixes])
                parts += driven_lines(fixes)
        sketch.lines += [Line(points, name, directed=True) for points in parts if len(points) > 1]
    if not sketch.lines:
        raise InputError(f"{path}: has no track or route that goes anywhere; waypoints alone make no road")
    if counts["trk"]:
        sketch.notes.append("a track follows the lane that was driven, and not the carriageway's middle")
    return sketch


def _drives(track: ET.Element, place: str) -> list[Floats]:
    drives: list[Floats] = []
    for number, segment in enumerate(track.findall("trkseg"), 1):
        points = _points(segment.findall("trkpt"), f"{place}, segment {number}")
        if len(points) and drives and sizes_m(steps_m(drives[-1][-1:], points[:1]))[0] <= _MAX_GAP_M:
            drives[-1] = np.vstack([drives[-1], points])
        elif len(points):
            drives.append(points)
    return drives


def _points(elements: list[ET.Element], place: str) -> Floats:
    points = np.empty((len(elements), 2))
    for index, element in enumerate(elements):
        lat, lon = element.get("lat", ""), element.get("lon", "")
        try:
            # Some loggers write the decimal comma of their locale.
            points[index] = float(lat.replace(",", ".")), float(lon.replace(",", "."))
        except ValueError:
            message = f"{place}, point {index + 1}: lat {lat[:20]!r} and lon {lon[:20]!r} must be numbers"
            raise InputError(message) from None
    check_degrees(points, place, "see the lat and lon attributes")
    # A receiver without a fix gives zeros.
    return points[points.any(axis=1)]
