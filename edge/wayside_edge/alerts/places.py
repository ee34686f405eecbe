"""Where a site's links lie, and which stretches of road are near enough to share an incident."""

import math
from collections.abc import Iterable
from dataclasses import replace

from wayside_edge.alerts.alert import Alert
from wayside_edge.site import LinkPlace
from wayside_edge.traffic.segments import Segments

# As far upstream as an incident is scored to reach, and further than loops on a motorway usually lie apart.
NEIGHBOUR_M = 1000.0


class Places:
    def __init__(self, segments: Segments) -> None:
        site, self._lines = segments.site, segments.centerlines
        self.road_numbers = {road.id: number for number, road in enumerate(site.roads)}
        self.links = {
            road.id: LinkPlace(road.id, road.id, 0.0, line.length_m)
            for road, line in zip(site.roads, self._lines, strict=True)
        }
        for link in site.links:
            length_m = self._lines[self.road_numbers[link.road]].length_m
            self.links[link.id] = replace(
                link, start_m=min(link.start_m, length_m), end_m=min(link.end_m, length_m)
            )

    def position_m(self, link: str) -> float:
        """Its middle, since records do not say where on a link the cause is."""
        place = self.links.get(link)
        return 0.0 if place is None else (place.start_m + place.end_m) / 2

    def locate(self, link: str) -> tuple[str, int, float, float]:
        """An alert's road, position, latitude and longitude."""
        if (place := self.links.get(link)) is None:
            return link, 0, math.nan, math.nan
        lat, lon = self._lines[self.road_numbers[place.road]].locate(self.position_m(link))
        return place.road, round(self.position_m(link)), round(lat, 6), round(lon, 6)

    def distance_m(self, one: LinkPlace, other: LinkPlace, calm_links: Iterable[str]) -> float:
        """Infinite unless they can be one incident, which a calm link between them rules out."""
        from_m, to_m = min(one.end_m, other.end_m), max(one.start_m, other.start_m)
        if one.road != other.road or to_m - from_m > NEIGHBOUR_M:
            return math.inf
        for calm in (self.links[link] for link in calm_links if link in self.links):
            between = from_m <= calm.start_m < to_m and from_m < calm.end_m <= to_m
            if between and calm.road == one.road:
                return math.inf
        return max(0.0, to_m - from_m)


def stretch_of(alert: Alert) -> LinkPlace:
    """From the tail of a vehicle alert's queue to its cause."""
    return LinkPlace("", alert.road, alert.position_m - alert.queue_length_m, alert.position_m)
