"""The manual's code blocks, and a folder with the files that its examples name."""

import bz2
import csv
import gzip
import json
import re
import shlex
from datetime import UTC, datetime
from pathlib import Path

from support.link_traffic import commuter_panel, with_incident
from support.models import speed_rule_bundle
from support.traffic import drive, write_csv
from wayside_edge.detectors.links.panel import DAY_S

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "benchmarks/README.md"]
# Monday, 27 April 2026, so that the fourth week holds the dates in the examples.
_START_S = datetime(2026, 4, 27, tzinfo=UTC).timestamp()


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


def commands(page, *languages):
    """The arguments of each `wayside` command, without the shell's own words."""
    for language, text in blocks(page, *languages):
        for line in text.replace("\\\n", " ").splitlines():
            if line.startswith("$ wayside " if language == "console" else "wayside "):
                yield arguments(line.removeprefix("$ "))


def arguments(line):
    return shlex.split(re.split(r" [>&]", line)[0], comments=True)[1:]


def readme_site():
    return blocks(ROOT / "README.md", "toml")[0][1]


def write_examples(folder):
    points = [[0.9, 52.0], [0.901, 52.006], [0.904, 52.0125]]
    (folder / "road.geojson").write_text(json.dumps({"type": "LineString", "coordinates": points}))
    nodes = "".join(f'<node id="{n}" lat="{lat}" lon="{lon}"/>' for n, (lon, lat) in enumerate(points, 1))
    way = '<nd ref="1"/><nd ref="2"/><nd ref="3"/><tag k="highway" v="motorway"/><tag k="ref" v="A12"/>'
    osm = f'<osm version="0.6">{nodes}<way id="1">{way}</way></osm>'
    (folder / "region.osm.bz2").write_bytes(bz2.compress(osm.encode()))
    steps = "".join(
        f'<timestep time="{s}"><vehicle id="car" x="0.9001" y="{52.0006 + s / 4000}" angle="6" speed="27"/>'
        "</timestep>"
        for s in range(5)
    )
    (folder / "fcd.xml.gz").write_bytes(gzip.compress(f"<fcd-export>{steps}</fcd-export>".encode()))
    for name in ("trajectories.csv", "weeks.wayrec"):
        write_csv(folder / name, drive(30))
    speed_rule_bundle(folder / "model.wayside")
    _write_link_examples(folder)


def _write_link_examples(folder):
    panel, events = commuter_panel(30, 900.0, ("a", "b", "c"), start_s=_START_S), []
    for day in range(1, 30, 2):
        panel, event = with_incident(panel, "b", _START_S + day * DAY_S + 11 * 3600)
        events.append((_iso(event.start_s), _iso(event.end_s), "b"))
    rows = [
        (_iso(time_s), link, *(round(values[step, column], 1) for values in panel.values.values()))
        for step, time_s in enumerate(panel.time_s)
        for column, link in enumerate(panel.links)
    ]
    header, split = ("time", "link", *panel.values), 21 * 96 * 3
    tables = {
        **dict.fromkeys(("history.csv", "last-year.csv", "yesterday.csv"), (header, *rows[:split])),
        **dict.fromkeys(("today.csv", "this-month.csv", "may.csv"), (header, *rows[split:])),
        "incidents.csv": (("start", "end", "link"), *events),
        "network.csv": (("link", "next"), "ab", "bc"),
        "links.csv": (("link", "region", "direction"), "aXN", "bXS", "cYN"),
    }
    for name, table in tables.items():
        with (folder / name).open("w", newline="") as file:
            csv.writer(file).writerows(table)
    match = "UID:1\nSUMMARY:match\nDTSTART:20260502T150000Z\nDTEND:20260502T170000Z\nRRULE:FREQ=WEEKLY"
    (folder / "fixtures.ics").write_text(
        f"BEGIN:VCALENDAR\nBEGIN:VEVENT\n{match}\nEND:VEVENT\nEND:VCALENDAR\n"
    )


def _iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()
