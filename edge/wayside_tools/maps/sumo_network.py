"""The edges of a SUMO network that cars may use."""

import xml.etree.ElementTree as ET
from collections.abc import Callable
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.errors import InputError
from wayside_edge.site.toml_section import show
from wayside_tools.maps.files import xml_children
from wayside_tools.maps.geometry import Plane, along_m, interpolate
from wayside_tools.maps.lines import Line, Sketch, check_degrees, printable
from wayside_tools.maps.projections import inverse_projection
from wayside_tools.maps.tags import parse_speed_kmh

_ORIGIN_HINT = "say where its point (0, 0) lies with --origin LAT,LON"


def read_sumo_network(path: Path, origin: tuple[float, float] | None) -> Sketch:
    """`origin` places the point (0, 0), with y to the north, in place of the network's own projection."""
    sketch = Sketch("a SUMO network", [])
    to_degrees: Callable[[Floats], Floats] | None = (
        None if origin is None else Plane(np.array([origin])).degrees
    )
    for element in xml_children(path):
        place = f"{path}, {element.tag} {show(element.get('id', ''))}"
        try:
            if element.tag == "location" and to_degrees is None:
                to_degrees = _projection(element, path)
            elif element.tag == "edge" and element.get("function", "normal") == "normal":
                if to_degrees is None:
                    raise InputError(f"{path}: has no projection: {_ORIGIN_HINT}")
                if line := _line(element, to_degrees):
                    check_degrees(line.points, place, "see its projection")
                    sketch.lines.append(line)
        except (KeyError, ValueError) as error:
            raise InputError(f"{place}: has a missing or wrong attribute: {error}") from error
    if not sketch.lines:
        raise InputError(f"{path}: has no edge that cars may use")
    return sketch


def _projection(location: ET.Element, path: Path) -> Callable[[Floats], Floats] | None:
    definition = location.get("projParameter", "!")
    if definition == "!":
        return None
    if (inverse := inverse_projection(definition)) is None:
        raise InputError(
            f"{path}: its projection {show(definition)} is neither UTM nor transverse Mercator on WGS 84: "
            f"build it with netconvert --proj.utm, or {_ORIGIN_HINT}"
        )
    offset_m = _shape(location.get("netOffset", "0,0"))
    return lambda xy_m: inverse(xy_m - offset_m)


def _line(edge: ET.Element, to_degrees: Callable[[Floats], Floats]) -> Line | None:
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
