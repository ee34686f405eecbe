"""Where a site's links lie, and which stretches of road are near enough to share an incident."""

from collections.abc import Iterable
from dataclasses import replace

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

    def whereabouts(self, link: str) -> list[object]:
        """Enough to tell after a restart whether the link has been moved."""
        if (place := self.links.get(link)) is None:
            return []
        lat, lon = self._lines[self.road_numbers[place.road]].locate(self.position_m(link))
        return [place.road, round(self.position_m(link)), round(lat, 6), round(lon, 6)]

    def reach_m(self, place: LinkPlace, calm: Iterable[LinkPlace]) -> tuple[float, float]:
        """The stretch that can share the link's incident. It stops short of the far end of a calm link."""
        start_m, end_m = place.start_m - NEIGHBOUR_M, place.end_m + NEIGHBOUR_M
        for other in (other for other in calm if other.road == place.road):
            if other.start_m >= place.end_m and other.end_m > place.end_m:
                end_m = min(end_m, max(other.end_m - 1, other.start_m))
            elif other.end_m <= place.start_m and other.start_m < place.start_m:
                start_m = max(start_m, min(other.start_m + 1, other.end_m))
        return start_m, end_m
