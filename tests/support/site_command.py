"""Runs `wayside site` on a source whose file name says nothing of its format."""

import json

import numpy as np

from support.traffic import EAST_M_PER_DEG, LAT, LON, NORTH_M_PER_DEG, point
from wayside_edge.cli import main
from wayside_edge.site.site_file import load_site


def _run(folder, source, options):
    (path := folder / "source").write_bytes(source if isinstance(source, bytes) else source.encode())
    return main(["site", str(path), "--out", str(folder / "site.toml"), "--force", *options])


def site_from(folder, source, *options):
    assert _run(folder, source, options) == 0
    return load_site(folder / "site.toml")


def refusal(folder, capsys, source, *options):
    assert _run(folder, source, options) == 2
    assert not list(folder.glob("site.*"))
    return capsys.readouterr().err


def metres(road):
    """Rows of (north, east)."""
    return (np.array(road.centerline) - (LAT, LON)) * (NORTH_M_PER_DEG, EAST_M_PER_DEG)


def line(*places):
    return [list(point(*place))[::-1] for place in places]


def feature(coordinates, kind="LineString", **properties):
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": kind, "coordinates": coordinates},
    }


def geojson(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})
