"""The roads of an OpenStreetMap extract. It is read twice, so that only their own nodes are held."""

from array import array
from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wayside_edge.errors import InputError, needs_extra
from wayside_tools.files.xml_files import xml_children
from wayside_tools.maps.choice import Choice
from wayside_tools.maps.lines import Sketch, check_degrees, printable
from wayside_tools.maps.tags import IMPLIED_LIMIT_KEYS, Tags, tagged_lines

_KEYS = (
    *("highway", "name", "ref", "oneway", "junction", "lanes", "lanes:forward", "lanes:backward"),
    *("maxspeed", "maxspeed:forward", "maxspeed:backward", *IMPLIED_LIMIT_KEYS),
)
_Position = tuple[float, float]
_NO_POSITION = (np.nan, np.nan)


class _Way(NamedTuple):
    tags: dict[str, str]
    nodes: "array[int]"
    # Where the way carries them itself, as after Overpass's `out geom`.
    positions: dict[int, _Position]


def read_osm_xml(path: Path, choice: Choice) -> Sketch:
    try:
        return _read(path, choice, partial(_xml_ways, path), partial(_xml_nodes, path))
    except (KeyError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: has a node or way with a missing or wrong attribute: {error}") from error


def read_overpass_json(path: Path, answer: dict[str, Any], choice: Choice) -> Sketch:
    elements, remark = answer["elements"], printable(str(answer.get("remark", "")))[:120]
    if remark and not elements:
        raise InputError(f"{path}: is empty, and Overpass says: {remark}")
    try:
        sketch = _read(path, choice, partial(_json_ways, elements), lambda _: _json_nodes(elements))
    except (KeyError, ValueError, OverflowError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: has a node or way with a missing or wrong member: {error}") from error
    if remark:
        sketch.notes.append(f"Overpass may have left roads out: {remark}")
    return sketch


def read_osm_pbf(path: Path, choice: Choice) -> Sketch:
    try:
        return _read(path, choice, partial(_pbf_ways, path), partial(_pbf_nodes, path))
    except ModuleNotFoundError as error:
        raise InputError(
            f"{path}: is an OpenStreetMap PBF file, which {needs_extra('maps', error)}, or use an .osm file"
        ) from error
    except RuntimeError as error:
        raise InputError(f"{path}: is cut short or damaged: {error}") from error


def _read(
    path: Path,
    choice: Choice,
    read_ways: Callable[[], Iterator[_Way]],
    read_nodes: Callable[[Collection[int]], dict[int, _Position]],
) -> Sketch:
    def ways_for(choice: Choice) -> list[_Way]:
        keys = ("name", "ref", "highway")
        return [way for way in read_ways() if choice.admits(*(way.tags.get(key, "") for key in keys))]

    # If the choice matches nothing, the user is told what there is.
    ways = ways_for(choice) or ways_for(Choice())
    positions = read_nodes({node for way in ways for node in way.nodes})
    sketch, cut = Sketch("OpenStreetMap", []), 0
    for way in ways:
        found = [way.positions.get(node) or positions.get(node, _NO_POSITION) for node in way.nodes]
        # An extract may lack the nodes beyond its edge.
        cut += _NO_POSITION in found
        for missing, run in groupby(found, lambda position: position is _NO_POSITION):
            if not missing and len(points := np.array(list(run))) > 1:
                check_degrees(points, str(path), "see the nodes' lat and lon")
                sketch.lines += tagged_lines(points, Tags(way.tags), sketch.notes)
    if not sketch.lines:
        raise InputError(
            f"{path}: has no way with the tag of a road for motor traffic and with its nodes. End an "
            "Overpass query with `out geom;`, or one for a relation with `way(r); out geom;`"
        )
    if cut:
        sketch.notes.append(f"ways that lack some of their nodes are cut short: {cut}")
    return sketch


def _xml_ways(path: Path) -> Iterator[_Way]:
    for way in xml_children(path):
        # Editors keep what was deleted in the file.
        if way.tag != "way" or way.get("action") == "delete" or way.get("visible") == "false":
            continue
        tags = {tag.attrib["k"]: tag.attrib["v"] for tag in way.iter("tag") if tag.get("k") in _KEYS}
        if "highway" in tags:
            # After `out tags geom` the nodes have no ids.
            nodes = [(int(node.get("ref", -n)), node.attrib) for n, node in enumerate(way.iter("nd"), 1)]
            own = {number: (float(at["lat"]), float(at["lon"])) for number, at in nodes if "lat" in at}
            yield _Way(tags, array("q", (number for number, _ in nodes)), own)


def _xml_nodes(path: Path, wanted: Collection[int]) -> dict[int, _Position]:
    return {
        number: (float(node.attrib["lat"]), float(node.attrib["lon"]))
        for node in xml_children(path)
        if node.tag == "node" and (number := int(node.attrib["id"])) in wanted and "lat" in node.attrib
    }


def _json_ways(elements: list[dict[str, Any]]) -> Iterator[_Way]:
    for way in elements:
        if way["type"] == "way" and "highway" in way.get("tags", {}):
            geometry = way.get("geometry", [])
            # After `out tags geom` the nodes have no ids, and no other node has a negative one.
            nodes = way.get("nodes") or range(-len(geometry), 0)
            own = {
                n: (float(at["lat"]), float(at["lon"])) for n, at in zip(nodes, geometry, strict=False) if at
            }
            yield _Way(
                {key: str(value) for key, value in way["tags"].items() if value is not None},
                array("q", nodes),
                own,
            )


def _json_nodes(elements: list[dict[str, Any]]) -> dict[int, _Position]:
    nodes = (one for one in elements if one["type"] == "node" and "lat" in one)
    return {node["id"]: (float(node["lat"]), float(node["lon"])) for node in nodes}


def _pbf_ways(path: Path) -> Iterator[_Way]:
    import osmium

    ways = osmium.FileProcessor(osmium.io.File(str(path.resolve()), "pbf"), osmium.osm.WAY)
    for way in ways.with_filter(osmium.filter.KeyFilter("highway")):
        if isinstance(way, osmium.osm.Way):
            tags = {tag.k: tag.v for tag in way.tags if tag.k in _KEYS}
            yield _Way(tags, array("q", (node.ref for node in way.nodes)), {})


def _pbf_nodes(path: Path, wanted: Collection[int]) -> dict[int, _Position]:
    import osmium

    nodes = osmium.FileProcessor(osmium.io.File(str(path.resolve()), "pbf"), osmium.osm.NODE)
    # The filter takes no negative ids, which editors give to new nodes.
    if min(wanted, default=0) >= 0:
        nodes = nodes.with_filter(osmium.filter.IdFilter(wanted))
    return {
        node.id: (node.location.lat, node.location.lon)
        for node in nodes
        if isinstance(node, osmium.osm.Node) and node.id in wanted and node.location.valid()
    }
