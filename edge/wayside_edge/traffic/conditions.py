"""The traffic on each segment in an operator's terms: speeds, queues, and how much is known."""

from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.traffic.history import History
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.tallies import Tally

# With 5% of a quiet road reporting, vehicles are about a minute apart.
KNOWN_FOR_S = 90.0
CONGESTED_SPEED_SHARE = 0.5
# One vehicle standing on the shoulder must not turn passing traffic into a queue.
FREE_PASSING_SHARE = 0.65
_CURRENT, _LAST_MINUTE = 1, 2


@dataclass(frozen=True)
class Conditions:
    """Arrays by slot. Counts are of reporting vehicles over about the last minute; speeds can be NaN."""

    known: Bools
    congested: Bools
    speed_mps: Floats
    normal_speed_mps: Floats
    vehicles: Floats
    # Within the last tick alone.
    passages: Floats
    standing: Floats
    lane_change_share: Floats
    firm_braking_mps: Floats


def read_conditions(segments: Segments, history: History, silence_s: Floats) -> Conditions:
    current, minute, normal = history.windows[_CURRENT], history.windows[_LAST_MINUTE], history.normal
    # A slow sender can cross a segment between two reports.
    known = segments.real & ((silence_s <= KNOWN_FOR_S) | (current[Tally.VEHICLE_S] > 0.25))
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_mps = current[Tally.PASSAGES] * segments.length_m / current[Tally.VEHICLE_S]
        passing = current[Tally.SPEED] / current[Tally.PASSAGES]
        passed_freely = (passing > FREE_PASSING_SHARE) & (
            current[Tally.STALLED_S] > 0.3 * current[Tally.VEHICLE_S]
        )
        speed_mps = np.where(known, np.where(passed_freely, passing * segments.limit_mps, mean_mps), np.nan)
        normal_mps = normal[Tally.PASSAGES] * segments.length_m / normal[Tally.VEHICLE_S]
        standing = history.windows[0, Tally.STALLED_S] / history.windows[0, Tally.WATCHED_S]
    whole = np.maximum(minute[Tally.WHOLE_PASSAGES], 1)
    return Conditions(
        known=known,
        congested=speed_mps < CONGESTED_SPEED_SHARE * segments.limit_mps,
        speed_mps=speed_mps,
        normal_speed_mps=np.where(normal[Tally.PASSAGES] >= 3, normal_mps, np.nan),
        vehicles=minute[Tally.PASSAGES],
        passages=history.series(Tally.PASSAGES, 1)[0],
        standing=standing,
        lane_change_share=(minute[Tally.MOVING_LEFT] + minute[Tally.MOVING_RIGHT]) / whole,
        firm_braking_mps=minute[Tally.FIRM_BRAKING] * segments.limit_mps / whole,
    )
