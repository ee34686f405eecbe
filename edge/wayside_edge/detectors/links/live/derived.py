"""Link records from a site's own vehicle reports, one for each link and minute."""

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.live.places import Places
from wayside_edge.detectors.links.live.records import LinkRecord
from wayside_edge.detectors.links.panel import DENSITY, FLOW, SPEED
from wayside_edge.site import LinkPlace
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.tallies import Tally

RECORD_S = 60.0
COLUMNS = (FLOW, SPEED, DENSITY)
_TICKS = round(RECORD_S / TICK_S)
# Less is a vehicle that only touched the link, or the rounding of a late report.
_MIN_VEHICLE_S = 1.0


class Deriver:
    """By Edie's definitions: distance driven and time spent on a link, over its length and a minute."""

    def __init__(self, segments: Segments, places: Places) -> None:
        self._length_m = segments.length_m
        self._links = [(link.id, *_shares(link, segments, places)) for link in places.links.values()]
        self._last_tick = self._watched_ticks = 0

    def update(self, tick: Tick) -> list[LinkRecord]:
        """A link without vehicles has no record: an empty road and a dead radio look alike."""
        self._watched_ticks = self._watched_ticks + 1 if tick.index == self._last_tick + 1 else 1
        self._last_tick = tick.index
        if tick.end_s % RECORD_S or self._watched_ticks < _TICKS:
            return []
        driven_m = tick.history.series(Tally.PASSAGES, _TICKS).sum(0) * self._length_m
        spent_s = tick.history.series(Tally.VEHICLE_S, _TICKS).sum(0)
        records = []
        for link, slots, shares in self._links:
            metres, seconds, length_m = (
                float(v[slots] @ shares) for v in (driven_m, spent_s, self._length_m)
            )
            if seconds >= _MIN_VEHICLE_S:
                values = {
                    FLOW: metres / length_m / RECORD_S * 3600,
                    SPEED: metres / seconds * 3.6,
                    DENSITY: seconds / RECORD_S / length_m * 1000,
                }
                rounded = {name: round(value, 2) for name, value in values.items()}
                records.append(LinkRecord(tick.end_s - RECORD_S, link, rounded, RECORD_S))
        return records


def _shares(link: LinkPlace, segments: Segments, places: Places) -> tuple[slice, Floats]:
    """The link's segments, and how much of each it covers. A point stands for its whole segment."""
    slots = segments.span(places.road_numbers[link.road], link.start_m, link.end_m)
    start_m, length_m = segments.start_m[slots], segments.length_m[slots]
    covered_m = np.minimum(start_m + length_m, link.end_m) - np.maximum(start_m, link.start_m)
    return slots, covered_m.clip(0) / length_m if link.end_m > link.start_m else np.ones(1)
