"""Recognises a source from its content, and hands it to its reader."""

import re
from dataclasses import replace
from pathlib import Path

from wayside_edge.errors import InputError
from wayside_edge.ingest.reports import Flag
from wayside_edge.site import Site
from wayside_tools.files.recordings.reading import MAGICS
from wayside_tools.files.tables import SkippedRows, Table, open_table
from wayside_tools.files.tables.headers import NoHeaderError
from wayside_tools.files.trajectories import TrajectoryOptions, read_trajectories
from wayside_tools.files.trajectories.columns import (
    KNOWN_COLUMNS,
    VEHICLE,
    VEHICLE_NAMES,
    has,
    vehicles_repeat,
)
from wayside_tools.files.xml_files import first_bytes, xml_root
from wayside_tools.maps.choice import Choice
from wayside_tools.maps.geojson import load_json, read_geojson
from wayside_tools.maps.gpx import read_gpx
from wayside_tools.maps.kml import read_kml
from wayside_tools.maps.learning import learn_roads
from wayside_tools.maps.lines import Sketch
from wayside_tools.maps.osm import read_osm_pbf, read_osm_xml, read_overpass_json
from wayside_tools.maps.points import POINT_COLUMNS, read_points
from wayside_tools.maps.sumo_network import read_sumo_network

_KINDS = "GeoJSON, KML, GPX, OpenStreetMap, a SUMO network, a table of points, or recorded traffic"
_SHAPEFILE, _GEOPACKAGE = b"\x00\x00\x27\x0a", b"SQLite format 3"
# A workbook is a zip archive too. In any, a member's name follows a header of 30 bytes.
_ZIP = b"PK\x03\x04"
_PACKED_MAP = re.compile(rb"(?s)PK\x03\x04.{26}[^\x00-\x1f]*?\.(?i:(shp|dbf|geojson|gpx|osm))")
# Any of these makes a table one of traffic. The last is in SUMO's floating car data.
_TRAFFIC_COLUMNS = (*VEHICLE_NAMES, "angle")
# Byte-order marks and white space, once the zeros of UTF-16 are gone.
_LEAD = b"\xef\xbb\xbf\xff\xfe \t\r\n\x1e"


def read_source(path: Path, choice: Choice, options: TrajectoryOptions, site: Site | None = None) -> Sketch:
    """`site` is for the fleets in a recording."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a folder or a pipe; name a file of {_KINDS}")
    start = first_bytes(path)
    text = start.replace(b"\0", b"").lstrip(_LEAD)
    root = xml_root(path) if text.startswith(b"<") and not start.startswith(MAGICS) else None
    if root == "net":
        return read_sumo_network(path, options.origin_deg())
    if root == "fcd-export":
        return replace(_learn(path, choice, options), sumo_origin=options.origin_deg())
    if options.origin is not None:
        raise InputError(f"{path}: --origin is for SUMO's networks and floating car data only")
    if start.startswith(MAGICS):
        return _learn(path, choice, options, site)
    if b"OSMHeader" in start[:20]:
        return read_osm_pbf(path, choice)
    if root == "osm":
        return read_osm_xml(path, choice)
    if root == "gpx":
        return read_gpx(path)
    if root in ("kml", "Document", "Folder", "Placemark"):
        return read_kml(path)
    if re.match(rb"\{|\[\s*[\[{\]]", text):
        document = load_json(path, options)
        if isinstance(document, dict) and "elements" in document:
            return read_overpass_json(path, document, choice)
        return read_geojson(path, document)
    if root is not None or start.startswith((_SHAPEFILE, _GEOPACKAGE)):
        what = "a shapefile or GeoPackage" if root is None else f"XML of the kind <{root[:40]}>"
        raise InputError(f"{path}: is {what}; export it as GeoJSON. Wayside reads {_KINDS}")
    if start.startswith(_ZIP) and (packed := _PACKED_MAP.search(start)):
        kind = packed[1].decode().lower()
        advice = "export it as GeoJSON" if kind in ("shp", "dbf") else "unpack it"
        raise InputError(f"{path}: is a zip archive with a .{kind} file; {advice}. Wayside reads {_KINDS}")
    if re.search(rb"^\[\[roads\]\]", text, re.MULTILINE):
        raise InputError(f"{path}: is a site file already; a source is {_KINDS}")
    if re.search(rb'"(coordinates|elements)"\s*:', text):
        raise InputError(f"{path}: has other text before its JSON: remove what is above the first {{")
    try:
        with open_table(
            path, (*POINT_COLUMNS, *(replace(one, required=False, hint="") for one in KNOWN_COLUMNS)), options
        ) as table:
            is_traffic = _is_traffic(table)
    except NoHeaderError as error:
        raise InputError(f"{error}. A source is {_KINDS}") from error
    return _learn(path, choice, options) if is_traffic else read_points(path, options)


def _is_traffic(table: Table) -> bool:
    """A column such as `id` may also number the points of a line, or name the logger of one drive."""
    if table.header.find(*_TRAFFIC_COLUMNS):
        return True
    if not (has(table.header, VEHICLE) and has(table.header, KNOWN_COLUMNS[0])):
        return False
    for chunk in table.chunks([VEHICLE], SkippedRows()):
        ids = chunk.texts[VEHICLE.name]
        if (ids != ids[0]).any():
            return vehicles_repeat(ids)
    return False


def _learn(path: Path, choice: Choice, options: TrajectoryOptions, site: Site | None = None) -> Sketch:
    reports = read_trajectories(path, site, options).reports
    return learn_roads(reports[~reports.flagged(Flag.NOTICE)], choice.box, str(path))
