"""One run as heard through several channels, laid side by side as the roads of one site.

The pipeline works on all roads at once, so this costs far less than a pass for each channel.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.ingest.reports import Reports
from wayside_edge.site import Road, Site, Zone
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.geodesy import displace, metres_per_degree, wrap_degrees
from wayside_sim.radio.channel import Channel, transmit
from wayside_sim.radio.hearing import draw_hearing
from wayside_sim.radio.masts import reception
from wayside_tools.files.events import Event
from wayside_tools.replay.reports import deliveries
from wayside_training.vehicles.runs import Run

# Hearing is worked out at points this far apart.
_STEP_M = 10.0


@dataclass(frozen=True)
class View:
    """A channel, and ways in which a real site differs from a simulated one."""

    channel: Channel
    seed: int
    # The site is cut down to what lies beside this stretch of its first road.
    stretch_m: tuple[float, float] | None = None
    # For countries that drive on the other side.
    mirrored: bool = False
    # How far the site file's centerline and limit are from the truth.
    survey_error_m: tuple[float, float] = (0.0, 0.0)
    limit_scale: float = 1.0
    # The node has been running for hours when the run begins: see `head_start`.
    settled: bool = False
    # The node starts this long into the run. What it hears is moved back by as much, to start with the rest.
    skipped_s: float = 0.0

    def shifted(self, event: Event) -> Event:
        return replace(event, start_s=event.start_s - self.skipped_s, end_s=event.end_s - self.skipped_s)


def view_of(run: Run, channel: Channel, seed: int, settled: bool = False) -> View:
    """Places the channel's masts, or its short site. One seed gives one place, whatever the penetration."""
    rng = np.random.default_rng([seed, 2])
    places_m = [event.position_m for event in run.events if event.road == run.site.roads[0].id]
    hearing = draw_hearing(run.site, channel, rng, float(rng.choice(places_m)) if places_m else None)
    return View(hearing.channel, seed, hearing.stretch_m, settled=settled)


@dataclass(frozen=True)
class ViewedRoad:
    """One of the run's roads in one view. Positions here are the run's."""

    view: int
    id: str
    start_m: float
    end_m: float
    # Every _STEP_M from the start, whether at least half of the messages from there are heard.
    heard: tuple[bool, ...]

    @property
    def heard_m(self) -> float:
        return (self.end_m - self.start_m) * sum(self.heard) / len(self.heard)

    def hears(self, position_m: float) -> bool:
        point = min(max(round((position_m - self.start_m) / _STEP_M), 0), len(self.heard) - 1)
        return self.start_m - _STEP_M <= position_m <= self.end_m + _STEP_M and self.heard[point]

    def moved(self, event: Event) -> Event:
        """With positions from the viewed road's start."""
        from_m = None if event.start_position_m is None else event.start_position_m - self.start_m
        return replace(event, position_m=event.position_m - self.start_m, start_position_m=from_m)


@dataclass(frozen=True)
class SideBySide:
    site: Site
    # One for each of the site's roads.
    roads: list[ViewedRoad]
    reports: Reports
    arrival_s: Floats
    end_s: float

    def deliveries(self) -> Iterator[tuple[Reports, float]]:
        if len(self.reports):
            yield from (
                (batch, min(now_s, self.end_s)) for batch, now_s in deliveries(self.reports, self.arrival_s)
            )
        yield Reports.empty(), self.end_s


def side_by_side(site: Site, reports: Reports, views: Sequence[View]) -> SideBySide:
    origin_lon = site.roads[0].centerline[0][1]
    points = np.concatenate([road.centerline for road in site.roads])
    # Moving a road east changes none of its distances.
    width_deg = float(np.abs(wrap_degrees(points[:, 1] - origin_lon)).max()) + 0.01
    if not (near := np.abs(wrap_degrees(reports.lon - origin_lon)) < width_deg).all():
        reports = reports[near]
    roads, viewed, zones, batches, arrivals_s = [], [], [], [], []
    for number, view in enumerate(views):

        def move(lon: Floats, view: View = view, number: int = number) -> Floats:
            east_deg = wrap_degrees(lon - origin_lon)
            return wrap_degrees(
                origin_lon + 2 * width_deg * number + (-east_deg if view.mirrored else east_deg)
            )

        for road in site.roads:
            part, lat, lon = _cut(site, road, number, view)
            lat, lon = displace(lat, lon, *np.array(view.survey_error_m)[:, None])
            line, name = tuple(zip(lat.tolist(), move(lon).tolist(), strict=True)), f"{number}/{road.id}"
            limit_kmh = road.speed_limit_kmh * view.limit_scale
            roads.append(Road(name, road.lanes, limit_kmh, line))
            viewed.append(part)
            zones += [
                Zone(name, zone.start_m - part.start_m, zone.end_m - part.start_m, zone.kind)
                for zone in site.zones
                if zone.road == road.id
            ]
        transmission = transmit(_skip(reports, view.skipped_s), site, view.channel, view.seed)
        heard = transmission.reports
        heading_deg = -heard.heading_deg % 360 if view.mirrored else heard.heading_deg
        batches.append(
            replace(heard, vehicle=heard.vehicle | number << 32, lon=move(heard.lon), heading_deg=heading_deg)
        )
        arrivals_s.append(transmission.arrival_s)
    arrival_s = np.concatenate(arrivals_s)
    order = np.argsort(arrival_s, kind="stable")
    end_s = float(reports.time_s.max(initial=0))
    stacked = replace(site, roads=tuple(roads), zones=tuple(zones), neighbours=())
    return SideBySide(stacked, viewed, Reports.concatenate(batches)[order], arrival_s[order], end_s)


def _skip(reports: Reports, skipped_s: float) -> Reports:
    if not skipped_s:
        return reports
    later = reports[int(reports.time_s.searchsorted(reports.time_s[0] + skipped_s)) :]
    return replace(later, time_s=later.time_s - skipped_s)


def _cut(site: Site, road: Road, number: int, view: View) -> tuple[ViewedRoad, Floats, Floats]:
    """The part of a road that the view's site has, and its centerline."""
    line = Centerline(road)

    def locate(position_m: Floats) -> tuple[Floats, Floats]:
        return np.interp(position_m, line.position_m, line.lat), np.interp(
            position_m, line.position_m, line.lon
        )

    start_m, end_m = 0.0, line.length_m
    if view.stretch_m is not None:
        lat, lon = locate(grid_m := np.append(np.arange(0, end_m, 1.0), end_m))
        north_scale, east_scale = metres_per_degree(lat[0])
        low_m, high_m = sorted(
            float(
                grid_m[np.hypot((lat - at[0]) * north_scale, wrap_degrees(lon - at[1]) * east_scale).argmin()]
            )
            for at in map(Centerline(site.roads[0]).locate, view.stretch_m)
        )
        # A road that does not run beside the stretch stays whole.
        start_m, end_m = (low_m, high_m) if high_m - low_m >= site.segment_length_m else (start_m, end_m)
    heard = reception(view.channel.masts, *locate(np.arange(start_m, end_m + 1, _STEP_M))) >= 0.5
    inside_m = line.position_m[(line.position_m > start_m) & (line.position_m < end_m)]
    part = ViewedRoad(number, road.id, start_m, end_m, tuple(heard.tolist()))
    return part, *locate(np.concatenate([[start_m], inside_m, [end_m]]))
