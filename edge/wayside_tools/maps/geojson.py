"""The lines of a GeoJSON file (RFC 7946)."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.errors import InputError
from wayside_edge.site.text_encoding import TextLines
from wayside_edge.site.toml_section import is_number, show
from wayside_tools.files.tables import TableOptions
from wayside_tools.files.xml_files import open_packed
from wayside_tools.maps.lines import Sketch, check_degrees
from wayside_tools.maps.tags import Tags, tagged_lines

# WGS 84, and the datums of Europe, North America and Australia that are within a lane's width of it.
_DEGREES = re.compile(r"(?:CRS:?8[34]h?|\b(?:4326|4979|4258|4269|4283|7844))\Z", re.IGNORECASE)
_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_NOT_LINES = ("Point", "MultiPoint", "Polygon", "MultiPolygon")


def read_geojson(path: Path, document: Any) -> Sketch:
    sketch, others = Sketch("GeoJSON", []), []
    for place, geometry, properties in _geometries(document, str(path), {}):
        if geometry["type"] in _NOT_LINES:
            others.append(geometry["type"])
            continue
        parts = geometry.get("coordinates")
        for part in parts if geometry["type"] == "MultiLineString" and isinstance(parts, list) else [parts]:
            sketch.lines += tagged_lines(_points(part, place), Tags(properties), sketch.notes)
    found = ", ".join(f"{others.count(kind)} {kind}" for kind in dict.fromkeys(others))
    if not sketch.lines:
        raise InputError(
            f"{path}: has no LineString{f', only {found}' if found else ''}: draw each carriageway as a line"
        )
    if found:
        sketch.notes.append(f"what is not a line is left out: {found}")
    return sketch


def load_json(path: Path, options: TableOptions) -> Any:
    with open_packed(path) as stream:
        text = "".join(TextLines(stream, path, options.encoding, options.setting("encoding")).take()).lstrip(
            "\ufeff"
        )
    documents, decoder, end = [], json.JSONDecoder(), 0
    try:
        # GeoJSON Lines has one feature after another.
        while start := re.compile(r"[^\s\x1e]").search(text, end):
            document, end = decoder.raw_decode(text, start.start())
            documents += document if isinstance(document, list) else [document]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}") from error
    return documents[0] if len(documents) == 1 else {"type": "FeatureCollection", "features": documents}


def _geometries(
    item: Any, place: str, properties: dict[str, Any]
) -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    kind = item.get("type") if isinstance(item, dict) else None
    if kind not in (*_MEMBERS, *_NOT_LINES, "Feature", "LineString", "MultiLineString"):
        raise InputError(
            f'{place}: is JSON, but not GeoJSON: its "type" is {show(kind)}, not Feature or LineString'
        )
    _check_crs(item.get("crs"), place)
    if kind in _MEMBERS:
        if not isinstance(members := item.get(_MEMBERS[kind]), list):
            raise InputError(f"{place}: a {kind} needs a list of {_MEMBERS[kind]}")
        word = "feature" if kind == "FeatureCollection" else "geometry"
        for number, member in enumerate(members, 1):
            yield from _geometries(member, f"{place}, {word} {number}", properties)
    elif kind != "Feature":
        yield place, item, properties
    elif item.get("geometry") is not None:
        own = item.get("properties")
        yield from _geometries(item["geometry"], place, own if isinstance(own, dict) else {})


def _check_crs(crs: Any, place: str) -> None:
    match crs:
        case {"properties": {"name": name}} | {"properties": {"code": name}} | (str() as name):
            if not _DEGREES.search(str(name).strip()):
                raise InputError(
                    f"{place}: its coordinates are in {show(name)}, not in degrees of WGS 84: export it as "
                    "EPSG:4326, for example with ogr2ogr -t_srs EPSG:4326 new.geojson old.geojson"
                )


def _points(coordinates: Any, place: str) -> Floats:
    if not isinstance(coordinates, list) or len(coordinates) < 2:
        raise InputError(f"{place}: a line needs a list of at least two positions")
    for number, position in enumerate(coordinates, 1):
        if not (isinstance(position, list) and len(position) >= 2 and all(map(is_number, position[:2]))):
            raise InputError(f"{place}, position {number}: {show(position)} is not [longitude, latitude]")
    try:
        points = np.array([(position[1], position[0]) for position in coordinates], np.float64)
    except OverflowError as error:
        raise InputError(f"{place}: has a number that is too large for a position") from error
    check_degrees(points, place, "GeoJSON has the longitude first")
    return points
