"""Gives a short run the normal that a node would have learned in the hours before it.

A view with few reporting leaves most of the run's vehicles unused. Those of the first minutes stand in for
the earlier traffic, so a model learns to lean on a settled normal without hours of simulation for each run.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.ingest.reports import Reports
from wayside_edge.site import Site
from wayside_edge.traffic.history import NORMAL_MEMORY_S, NORMAL_PASSAGES, passages
from wayside_edge.traffic.monitor import Monitor
from wayside_edge.traffic.tallies import Tally
from wayside_tools.files.events import Event
from wayside_training.vehicles.views import View, side_by_side

# The traffic that is used ends before the first incident, and after this long.
LEAD_IN_S = (90.0, 180.0)
# Until then the vehicles that were already on the road look like ones that have just joined it.
SKIPPED_S = 20.0
# A vehicle stands in for at most this many. More would pass chance off as habit.
MAX_REPEATS = 3.0


def head_start(site: Site, reports: Reports, events: Sequence[Event], views: Sequence[View]) -> Floats | None:
    """The normal of the views' stacked site. It is empty for those that are not `settled`."""
    if not len(reports) or not any(view.settled for view in views):
        return None
    start_s = float(reports.time_s[0])
    lead_in_s = min([LEAD_IN_S[1], *(event.start_s - start_s for event in events)])
    if lead_in_s < LEAD_IN_S[0]:
        return None
    reports = reports[reports.time_s < start_s + lead_in_s]
    enough = 2 * NORMAL_PASSAGES * len(site.roads) / len(np.unique(reports.vehicle))
    shares = [min(max(view.channel.penetration, enough), 1.0) * view.settled for view in views]
    fuller = [
        replace(view, channel=replace(view.channel, penetration=share, mean_delay_s=0.0), skipped_s=0.0)
        for view, share in zip(views, shares, strict=True)
    ]
    stacked = side_by_side(site, reports, fuller)
    monitor = Monitor(stacked.site)
    normal = np.zeros_like(monitor.history.normal)
    for batch, now_s in stacked.deliveries():
        monitor.add(batch)
        for tick in monitor.ticks(now_s):
            normal += tick.history.last_ticks(1)[0] * (tick.end_s > start_s + SKIPPED_S)
    for number, road in enumerate(stacked.roads):
        own = monitor.segments.road == number
        # So many vehicles would have taken this much longer to come by.
        normal[Tally.WATCHED_S, own] *= shares[road.view] / views[road.view].channel.penetration
        vehicles, watched_s = passages(normal)[own].max(), normal[Tally.WATCHED_S, own].max()
        repeats = max(NORMAL_PASSAGES / max(vehicles, 1), NORMAL_MEMORY_S / max(watched_s, 1))
        normal[:, own] *= min(repeats, MAX_REPEATS)
    return normal
