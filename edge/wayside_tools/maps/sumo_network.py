"""The edges of a SUMO network that cars may use."""

import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.errors import InputError
from wayside_edge.site.toml_section import show
from wayside_tools.files.projections import ToDegrees
from wayside_tools.files.sumo_location import SumoLocation, from_origin
from wayside_tools.files.xml_files import xml_children
from wayside_tools.maps.geometry import along_m, interpolate
from wayside_tools.maps.lines import Line, Sketch, check_degrees, printable
from wayside_tools.maps.speed_limits import parse_speed_kmh

_ORIGIN_HINT = "say where its point (0, 0) lies with --origin LAT,LON"


def read_sumo_network(path: Path, origin: tuple[float, float] | None) -> Sketch:
    """`origin` places the point (0, 0), with y to the north, in place of the network's own projection."""
    sketch, location = Sketch("a SUMO network", []), SumoLocation.read(path)
    if origin is None and location.projection is None:
        raise InputError(f"{path}: has no projection: {_ORIGIN_HINT}")
    if origin is not None and not location.keeps_lengths():
        sketch.notes.append(
            "--origin is not used: the network's projection places it, and stretches its metres"
        )
        origin = None
    sketch.sumo_origin = origin
    to_degrees = location.to_degrees() if origin is None else from_origin(origin)
    for element in xml_children(path):
        if element.tag != "edge" or element.get("function", "normal") != "normal":
            continue
        place = f"{path}, edge {show(element.get('id', ''))}"
        try:
            line = _line(element, to_degrees)
        except (KeyError, ValueError) as error:
            raise InputError(f"{place}: has a missing or wrong attribute: {error}") from error
        if line:
            check_degrees(line.points, place, "see its projection")
            sketch.lines.append(line)
    if not sketch.lines:
        raise InputError(f"{path}: has no edge that cars may use")
    if origin is None:
        _check_place(location, sketch)
    return sketch


def _check_place(location: SumoLocation, sketch: Sketch) -> None:
    """netconvert can turn, flip and scale a network, and does not record that it did."""
    within = location.within_source(np.vstack([line.points for line in sketch.lines]))
    if not within.any():
        raise InputError(
            f"{location.path}: its projection puts it outside the map that it was built from (origBoundary): "
            "build it without turning, flipping or scaling it"
        )
    if not within.all():
        sketch.notes.append(
            "part of the network lies outside the map that it was built from: check its place"
        )


def _line(edge: ET.Element, to_degrees: ToDegrees) -> Line | None:
    lanes = [lane for lane in edge.findall("lane") if _allows_cars(lane)]
    if not lanes:
        return None
    right_m, left_m = _shape(lanes[0].attrib["shape"]), _shape(lanes[-1].attrib["shape"])
    if len(left_m) != len(right_m):
        left_m = interpolate(left_m, along_m(right_m) * along_m(left_m)[-1] / max(along_m(right_m)[-1], 1e-3))
    kind = edge.get("type", "").split("|")[0]
    refs = (one.get("value", "") for one in edge.findall("param") if one.get("key") == "ref")
    return Line(
        to_degrees((right_m + left_m) / 2),
        name=printable(edge.get("name", "")),
        ref=printable(next(refs, "")),
        road_class=printable(kind.removeprefix("highway.")) if kind.startswith("highway.") else "",
        lanes=len(lanes),
        speed_limit_kmh=parse_speed_kmh(f"{3.6 * max(float(lane.attrib['speed']) for lane in lanes):.0f}"),
        directed=True,
        in_network=True,
        junctions=(edge.attrib["from"], edge.attrib["to"]),
    )


def _allows_cars(lane: ET.Element) -> bool:
    cars = {"all", "passenger"}
    return bool(
        cars & set(lane.get("allow", "all").split()) and not cars & set(lane.get("disallow", "").split())
    )


def _shape(text: str) -> Floats:
    return np.array([point.split(",")[:2] for point in text.split()], np.float64).reshape(-1, 2)
