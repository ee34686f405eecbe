"""The traffic on each segment in an operator's terms: speeds, queues, and how much is known."""

from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.traffic.history import History, passages
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.tallies import Tally

# With 5% of a quiet road reporting, vehicles are about a minute apart.
KNOWN_FOR_S = 90.0
CONGESTED_SPEED_SHARE = 0.5
# One vehicle standing on the shoulder must not turn passing traffic into a queue.
FREE_PASSING_SHARE = 0.65
# Past the head of a queue, a segment that nobody has come out into for this long may be where the block is.
STARVED_S = 20.0
_CURRENT, _LAST_MINUTE, _LONGEST = 1, 2, 3


@dataclass(frozen=True)
class Conditions:
    """Arrays by slot. Counts are of reporting vehicles; speeds are NaN where they are not known."""

    # Vehicles on the segment itself have told its speed lately.
    known: Bools
    # Vehicles have been heard on it, next to it, or before and after it.
    watched: Bools
    congested: Bools
    speed_mps: Floats
    normal_speed_mps: Floats
    # Over about the last minute.
    vehicles: Floats
    # Over the last few minutes, on the segment or next to it.
    vehicles_nearby: Floats
    # Within the last tick alone.
    passages: Floats
    # Vehicles that have stood for half a minute, on the road or its shoulder.
    standing: Floats
    # The flow over the last minutes as a share of the usual one, or 1 if that is not known.
    flow_share: Floats
    # For how long the node has been listening, which levels off at about 200.
    listened_s: float


def read_conditions(segments: Segments, history: History) -> Conditions:
    windows, normal = history.windows, history.normal
    latest, current, longest = windows[0], windows[_CURRENT], windows[_LONGEST]
    # A leap crosses unheard stretches too, and must not vouch for them.
    audible = (longest[Tally.FIXES] + longest[Tally.CLOSE] > 0.1) | (normal[Tally.FIXES] >= 1)
    known = segments.real & audible & (history.unseen_s <= KNOWN_FOR_S) & (current[Tally.SEEN_S] > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_mps = current[Tally.SEEN_PASSAGES] * segments.length_m / current[Tally.SEEN_S]
        passing = current[Tally.SPEED] / current[Tally.PASSAGES]
        was_passed = (passing > FREE_PASSING_SHARE) & (
            current[Tally.STALLED_S] > 0.3 * current[Tally.VEHICLE_S]
        )
        # Traffic that passed a while ago says nothing of now. Several who stand are then a queue, and of
        # one alone it cannot be told.
        alone = latest[Tally.STALLED_S] < 1.5 * latest[Tally.WATCHED_S]
        passed_freely = was_passed & (np.where(alone, current[Tally.PASSAGES], latest[Tally.PASSAGES]) > 0.3)
        known &= passed_freely | ~(was_passed & alone)
        speed_mps = np.where(passed_freely, passing * segments.limit_mps, mean_mps)
        normal_mps = normal[Tally.SEEN_PASSAGES] * segments.length_m / normal[Tally.SEEN_S]
        flow_share = passages(longest) / longest[Tally.WATCHED_S] * normal[Tally.WATCHED_S] / passages(normal)
    congested = known & (speed_mps < CONGESTED_SPEED_SHARE * segments.limit_mps)
    after_queue = congested[segments.before] | congested[segments.before[segments.before]]
    known &= congested | ~after_queue | (history.unseen_s < STARVED_S)
    heard = history.silent_s <= KNOWN_FOR_S
    standing_s = np.maximum(latest[Tally.STALLED_S] - latest[Tally.SLOW_BESIDE_S], 0)
    lately = np.maximum(passages(longest), longest[Tally.SPOTS] / 3)
    usual = normal[Tally.SEEN_PASSAGES] >= 3
    return Conditions(
        known=known,
        watched=segments.real & (heard | heard[segments.before] | heard[segments.after]),
        congested=congested,
        speed_mps=np.where(known, speed_mps, np.nan),
        normal_speed_mps=np.where(usual, normal_mps, np.nan),
        vehicles=passages(windows[_LAST_MINUTE]),
        vehicles_nearby=np.maximum(lately, np.maximum(lately[segments.before], lately[segments.after])),
        passages=history.series(Tally.CLOSE, 1)[0] + history.series(Tally.LEAPS, 1)[0],
        standing=standing_s / np.maximum(latest[Tally.WATCHED_S], 1),
        flow_share=np.where(usual & np.isfinite(flow_share), flow_share, 1),
        listened_s=float(longest[Tally.WATCHED_S].max()),
    )
