"""Wrong-way drivers. SUMO has none, so they are added to its output, and no other driver reacts to them."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from wayside_sim.scenarios.scenario import LANE_WIDTH_M
from wayside_sim.sumo.staging import StagedIncident

if TYPE_CHECKING:
    from wayside_sim.sumo.run import Motion


def add_wrong_way_driver(motion: "Motion", incident: StagedIncident, lanes: int, rate_hz: int) -> "Motion":
    """Also gives the incident its vehicle, and the place where that ends up."""
    plan = incident.plan
    assert incident.start_s is not None
    time_s = np.arange(incident.start_s, min(incident.end_s, motion.time_s.max(initial=0)), 1 / rate_hz)
    incident.vehicle = f"wrong-way-{len(motion.vehicle_numbers)}"
    incident.position_m = plan.position_m - plan.crawl_speed_mps * len(time_s) / rate_hz
    own = {
        "time_s": time_s,
        "vehicle": np.full(len(time_s), len(motion.vehicle_numbers)),
        "x_m": plan.position_m - plan.crawl_speed_mps * (time_s - incident.start_s),
        "y_m": np.full(len(time_s), ((plan.lane or 0) + 0.5 - lanes) * LANE_WIDTH_M),
        "speed_mps": np.full(len(time_s), plan.crawl_speed_mps),
    }
    order = np.argsort(np.concatenate([motion.time_s, time_s]), kind="stable")
    columns = {name: np.concatenate([getattr(motion, name), values])[order] for name, values in own.items()}
    numbers = motion.vehicle_numbers | {incident.vehicle: len(motion.vehicle_numbers)}
    return replace(motion, **columns, vehicle_numbers=numbers)
