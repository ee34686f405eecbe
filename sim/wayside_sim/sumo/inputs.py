"""A scenario as SUMO's network and route files.

SUMO's drivers ignore curvature, so the network is straight: x is the position along the road, and y
is 0 at its left edge. `alignment` bends the result.
"""

import subprocess
import xml.etree.ElementTree as ET
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import sumo

from wayside_sim.scenarios.scenario import LANE_WIDTH_M, Feature, Layout, Scenario

# The stretch at the far end that exit restrictions apply to.
LAST_SECTION_M = 100.0
# A ramp runs beside the road for this long, and turns towards it over the taper.
RAMP_LENGTH_M, RAMP_TAPER_M = 260.0, 60.0
RAMP_SPEED_SHARE = 0.7

Element = tuple[str, Mapping[str, object]]


@dataclass(frozen=True)
class Section:
    """One SUMO edge. Lanes are numbered from the road's left edge, so that they line up between edges."""

    id: str
    start_m: float
    end_m: float
    leftmost: int
    rightmost: int
    speed_mps: float

    def sumo_lane(self, lane_from_left: int) -> int:
        return self.rightmost - lane_from_left


def cut_sections(layout: Layout) -> list[Section]:
    end_m = layout.length_m + layout.exit_m
    cuts = {-layout.approach_m, end_m - LAST_SECTION_M, end_m}
    for feature in (feature for feature in layout.features if feature.kind != "lay-by"):
        cuts |= {feature.position_m, feature.position_m + feature.length_m}
    sections = []
    for index, (start_m, stop_m) in enumerate(pairwise(sorted(cuts))):
        leftmost, rightmost, speed_mps = 0, layout.lanes - 1, layout.speed_limit_kmh / 3.6
        for feature in layout.features:
            reached = start_m >= feature.position_m
            within = reached and start_m < feature.position_m + feature.length_m
            leftmost += reached and feature.kind == "left-lane-drop"
            rightmost -= reached and feature.kind == "right-lane-drop"
            rightmost += within and feature.kind.endswith("ramp")
            speed_mps *= feature.amount if within and feature.kind == "slow-zone" else 1.0
        sections.append(Section(f"s{index}", start_m, stop_m, leftmost, rightmost, speed_mps))
    return sections


def write_network(layout: Layout, sections: list[Section], folder: Path) -> Path:
    zippers = {f.position_m for f in layout.features if f.kind.endswith("drop") and layout.zipper_merge}
    zippers |= {f.position_m + f.length_m for f in layout.features if f.zipper}
    lights = {f.position_m: light_id(f) for f in layout.features if f.kind == "light"}
    nodes: list[Element] = [("node", {"id": "end", "x": sections[-1].end_m, "y": 0})]
    edges: list[Element] = []
    links: list[Element] = []
    for section, following in zip(sections, [*sections[1:], None], strict=True):
        kind = "zipper" if section.start_m in zippers else "priority"
        node = {"id": section.id, "x": section.start_m, "y": 0, "type": kind, "radius": 0}
        light = {"type": "traffic_light", "tl": lights[section.start_m]} if section.start_m in lights else {}
        nodes.append(("node", node | light))
        y_m = -section.leftmost * LANE_WIDTH_M
        shape = f"{section.start_m},{y_m} {section.end_m},{y_m}"
        ends = {"from": section.id, "to": following.id if following else "end", "shape": shape}
        lanes = section.rightmost - section.leftmost + 1
        edges.append(("edge", {"id": section.id, "numLanes": lanes, "speed": section.speed_mps, **ends}))
        for lane in range(section.leftmost, section.rightmost + 1) if following else ():
            assert following
            target = min(max(lane, following.leftmost), following.rightmost)
            if target == lane or following.start_m in zippers:
                links.append(
                    _link(section.id, section.sumo_lane(lane), following.id, following.sumo_lane(target))
                )
    for feature in (feature for feature in layout.features if feature.kind.endswith("ramp")):
        for elements, more in zip((nodes, edges, links), _ramp(feature, sections), strict=True):
            elements += more
    network = folder / "road.net.xml"
    options = {
        "--node-files": _write_xml(folder / "road.nod.xml", "nodes", nodes),
        "--edge-files": _write_xml(folder / "road.edg.xml", "edges", edges),
        "--connection-files": _write_xml(folder / "road.con.xml", "connections", links),
        "--output-file": network,
        "--default.lanewidth": LANE_WIDTH_M,
        "--offset.disable-normalization": "true",
        "--junctions.limit-turn-speed": -1,
        "--xml-validation": "never",
    }
    netconvert = Path(sumo.SUMO_HOME) / "bin" / "netconvert"
    subprocess.run([str(netconvert), *as_arguments(options)], check=True, capture_output=True)
    return network


def light_id(feature: Feature) -> str:
    return f"{feature.kind}-light"


def _ramp(feature: Feature, sections: list[Section]) -> tuple[list[Element], list[Element], list[Element]]:
    """Nodes, edges and connections. The far edge has the ramp's name, and any light is between the two."""
    index = next(i for i, section in enumerate(sections) if section.start_m == feature.position_m)
    section, name, joining = sections[index], feature.kind, feature.kind == "on-ramp"
    near, middle, y_m = f"{name}-near", f"{name}-middle", -section.rightmost * LANE_WIDTH_M
    x_m, away = (section.start_m, -1) if joining else (section.end_m, 1)
    # A light meters an on-ramp near the road, and holds an off-ramp's traffic at its far end.
    middle_m = RAMP_TAPER_M + 40 if joining else RAMP_LENGTH_M - 40
    beside_y_m = y_m - feature.beside_m + LANE_WIDTH_M / 2
    points = [(x_m, y_m), *((x_m + away * m, beside_y_m) for m in (RAMP_TAPER_M, middle_m, RAMP_LENGTH_M))]
    light = {"type": "traffic_light", "tl": light_id(feature)} if feature.cycle_s else {}
    nodes: list[Element] = [
        ("node", {"id": middle, "x": points[2][0], "y": beside_y_m, **light}),
        ("node", {"id": name, "x": points[3][0], "y": beside_y_m}),
    ]
    edges: list[Element] = []
    junction = section.id if joining else sections[index + 1].id
    for edge, ends, shape in ((near, (junction, middle), points[:3]), (name, (middle, name), points[2:])):
        course: dict[str, object] = dict(zip(("from", "to"), ends[::away], strict=True))
        course["shape"] = " ".join(f"{x},{y}" for x, y in shape[::away])
        edges.append(("edge", {"id": edge, "speed": section.speed_mps * RAMP_SPEED_SHARE, **course}))
    return nodes, edges, [_link(near, 0, section.id, 0) if joining else _link(section.id, 0, near, 0)]


def write_routes(scenario: Scenario, sections: list[Section], lead_in_s: float, folder: Path) -> Path:
    drivers = scenario.drivers
    car_share = (1 - drivers.truck_share) / len(drivers.cars)
    types = [{**car, "id": f"car{i}", "probability": car_share} for i, car in enumerate(drivers.cars)]
    types.append({**drivers.trucks, "id": "truck", "probability": drivers.truck_share})
    elements: list[Element] = [("vType", attributes) for attributes in types]
    elements.append(("vTypeDistribution", {"id": "all", "vTypes": " ".join(str(t["id"]) for t in types)}))
    ramps = {feature.kind: feature.amount for feature in scenario.layout.features}
    joining, leaving = ramps.get("on-ramp", 0.0), ramps.get("off-ramp", 0.0)
    trips = [
        (sections[0].id, sections[-1].id, 1 - leaving - joining / 2),
        (sections[0].id, "off-ramp", leaving),
        ("on-ramp", sections[-1].id, joining),
    ]
    for spell in scenario.demand:
        for origin, destination, share in (trip for trip in trips if trip[2] > 0):
            flow = {
                "id": f"f{len(elements)}",
                "type": "all",
                "from": origin,
                "to": destination,
                "begin": round(spell.start_s + lead_in_s) if spell.start_s else 0,
                "end": round(spell.end_s + lead_in_s),
                "period": f"exp({spell.value * scenario.layout.lanes * share / 3600:.6f})",
                "departLane": "free",
                "departSpeed": "avg",
            }
            elements.append(("flow", flow))
    return _write_xml(folder / "traffic.rou.xml", "routes", elements)


def as_arguments(options: Mapping[str, object]) -> list[str]:
    return [str(part) for option in options.items() for part in option]


def _link(origin: str, origin_lane: int, target: str, target_lane: int) -> Element:
    return "connection", {"from": origin, "to": target, "fromLane": origin_lane, "toLane": target_lane}


def _write_xml(path: Path, root_tag: str, elements: Iterable[Element]) -> Path:
    root = ET.Element(root_tag)
    for tag, attributes in elements:
        ET.SubElement(root, tag, {name: str(value) for name, value in attributes.items()})
    ET.ElementTree(root).write(path)
    return path
