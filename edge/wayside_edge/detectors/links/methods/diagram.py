"""A link's place on the diagram of flow against density, or against occupancy."""

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.panel import DENSITY, FLOW, Panel


def diagram_points(panel: Panel, axis: str) -> Floats:
    """(step, link, 2): the axis, which is DENSITY or OCCUPANCY, and the flow."""
    return np.stack([panel.get(axis), panel.get(FLOW)], axis=-1, dtype=np.float64)


def describe_point(point: Floats, axis: str) -> str:
    crowding, flow_vph = point
    place = f"{crowding:.1f} vehicles/km" if axis == DENSITY else f"{crowding:.1f}% occupancy"
    return f"{flow_vph:,.0f} vehicles/h at {place}"


def describe_missing(axis: str) -> str:
    needed = "a speed or density" if axis == DENSITY else "an occupancy"
    return f"This interval cannot be judged: that takes a flow and {needed}."
