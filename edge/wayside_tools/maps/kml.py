"""The lines and tracks of a KML file, as Google Earth and My Maps save them."""

import re
import xml.etree.ElementTree as ET
from dataclasses import replace
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.errors import InputError
from wayside_tools.files.xml_files import xml_children
from wayside_tools.maps.drives import driven_lines
from wayside_tools.maps.lines import Sketch, check_degrees
from wayside_tools.maps.tags import Tags, tagged_lines


def read_kml(path: Path) -> Sketch:
    sketch, others = Sketch("KML", []), 0
    placemarks = (placemark for child in xml_children(path) for placemark in child.iter("Placemark"))
    for number, placemark in enumerate(placemarks, 1):
        place, tags, before = f"{path}, placemark {number}", _tags(placemark), len(sketch.lines)
        for string in placemark.iter("LineString"):
            # People put spaces after the commas, which the standard forbids.
            tuples = re.sub(r"\s*,\s*", ",", string.findtext("coordinates") or "").split()
            # Google Earth saves a path that was begun and never drawn.
            if tuples:
                points = _points([one.split(",") for one in tuples], place)
                sketch.lines += tagged_lines(points, tags, sketch.notes)
        for track in placemark.iter("Track"):
            fixes = _points([(one.text or "").split() for one in track.iter("coord")], place)
            line, *_ = tagged_lines(fixes, tags, sketch.notes)
            sketch.fixes = np.vstack([sketch.fixes, fixes])
            sketch.lines += [replace(line, points=leg, directed=True) for leg in driven_lines(fixes)]
        others += len(sketch.lines) == before
    if not sketch.lines:
        raise InputError(f"{path}: has no LineString or track: draw each carriageway as a path")
    if others:
        sketch.notes.append(f"placemarks that are not lines are left out: {others}")
    return sketch


def _tags(placemark: ET.Element) -> Tags:
    values = {"name": placemark.findtext("name")}
    values |= {one.get("name", ""): one.findtext("value") for one in placemark.iter("Data")}
    return Tags(values | {one.get("name", ""): one.text for one in placemark.iter("SimpleData")})


def _points(tuples: list[list[str]], place: str) -> Floats:
    if len(tuples) < 2:
        raise InputError(
            f"{place}: a line needs at least two positions, with spaces and no comma between them"
        )
    points = np.empty((len(tuples), 2))
    for index, numbers in enumerate(tuples):
        try:
            lon, lat, *height = map(float, numbers)
            if len(height) > 1:
                raise ValueError(height)
        except ValueError:
            text = ",".join(numbers)[:60]
            raise InputError(f"{place}, position {index + 1}: {text!r} is not longitude,latitude") from None
        points[index] = lat, lon
    check_degrees(points, place, "KML has the longitude first")
    return points
