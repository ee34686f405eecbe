"""One run as heard through several channels, laid side by side as the roads of one site.

The pipeline works on all roads at once, so this costs far less than a pass for each channel.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.ingest.reports import Reports
from wayside_edge.site import Site
from wayside_edge.site.geodesy import displace, wrap_degrees
from wayside_sim.radio.channel import Channel, transmit
from wayside_tools.replay.reports import deliveries


@dataclass(frozen=True)
class View:
    """A channel, and ways in which a real site differs from a simulated one."""

    channel: Channel
    seed: int
    report_every_s: int = 1
    # For countries that drive on the other side.
    mirrored: bool = False
    # How far the site file's centerline and limit are from the truth.
    survey_error_m: tuple[float, float] = (0.0, 0.0)
    limit_scale: float = 1.0


@dataclass(frozen=True)
class SideBySide:
    """With n roads in the run, road r of view v is road v * n + r."""

    site: Site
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
    roads, batches, arrivals_s = [], [], []
    for number, view in enumerate(views):

        def move(lon: Floats, view: View = view, number: int = number) -> Floats:
            east_deg = wrap_degrees(lon - origin_lon)
            return wrap_degrees(
                origin_lon + 2 * width_deg * number + (-east_deg if view.mirrored else east_deg)
            )

        for road in site.roads:
            lat, lon = np.array(road.centerline).T
            lat, lon = displace(lat, lon, *np.array(view.survey_error_m)[:, None])
            roads.append(
                replace(
                    road,
                    id=f"{number}/{road.id}",
                    centerline=tuple(zip(lat.tolist(), move(lon).tolist(), strict=True)),
                    speed_limit_kmh=road.speed_limit_kmh * view.limit_scale,
                )
            )
        sent = reports
        if view.report_every_s > 1:
            sent = reports[(reports.time_s.astype(np.int64) + reports.vehicle) % view.report_every_s == 0]
        transmission = transmit(sent, site, view.channel, view.seed)
        heard = transmission.reports
        heading_deg = -heard.heading_deg % 360 if view.mirrored else heard.heading_deg
        batches.append(
            replace(heard, vehicle=heard.vehicle | number << 32, lon=move(heard.lon), heading_deg=heading_deg)
        )
        arrivals_s.append(transmission.arrival_s)
    arrival_s = np.concatenate(arrivals_s)
    order = np.argsort(arrival_s, kind="stable")
    end_s = float(reports.time_s.max(initial=0))
    return SideBySide(
        replace(site, roads=tuple(roads)), Reports.concatenate(batches)[order], arrival_s[order], end_s
    )
