"""The demo's road as three sites, with a border where the incident is."""

import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wayside_edge.errors import InputError
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.site import Site
from wayside_edge.site.centerline import Centerline
from wayside_edge.traffic.placing import RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_sim.demo.narration import AlertJson
from wayside_sim.harness.playback import Playback, publish
from wayside_sim.harness.publisher import PublishError
from wayside_sim.radio.channel import Transmission
from wayside_tools.files.events import Event
from wayside_tools.maps.corridor import cut_site

_SITE_M = 800.0


class DemoCorridor:
    def __init__(self, site: Site, event: Event) -> None:
        road = next(road for road in site.roads if road.id == event.road)
        line, at_m = Centerline(road), event.position_m
        if road.label is None:
            signposted = replace(road, label="A12", marker_posts=((0.0, 33.4),))
            site = replace(site, roads=tuple(signposted if one is road else one for one in site.roads))
        # A border lies halfway between two masts. The third is on the side with more road.
        before_m, after_m = at_m, line.length_m - at_m
        half_m = min(_SITE_M / 2, min(before_m, after_m), max(before_m, after_m) / 3)
        halves = (-3, -1, 1) if before_m > after_m else (-1, 1, 3)
        cut = cut_site(site, np.array([line.locate(at_m + count * half_m) for count in halves]))
        self.sites = [part for part, _ in cut]
        self._pieces = {
            (part.name, own.id): piece
            for part, pieces in cut
            for own, piece in zip(part.roads, pieces, strict=True)
        }
        stretches = [
            f"{name} from {piece.start_m:,.0f} to {piece.end_m:,.0f} m"
            for (name, _), piece in self._pieces.items()
            if piece.road.id == event.road
        ]
        self.layout = f"Three nodes watch road {event.road}: {', '.join(stretches)}."

    def on_whole_road(self, alert: AlertJson) -> AlertJson:
        """So that it can be compared with what happened."""
        piece = self._pieces[alert["id"].rpartition("-")[0], alert["road"]]
        return alert | {"road": piece.road.id, "position_m": round(piece.start_m + alert["position_m"])}


def publish_to_each(
    transmission: Transmission, sites: Sequence[Site], broker: BrokerAddress, playback: Playback
) -> None:
    """Side by side, and to each site only what is sent from its own roads."""
    failures: list[Exception] = []

    def play(site: Site) -> None:
        rows = np.unique(RoadMap(Segments(site)).place(transmission.reports).rows)
        try:
            publish(
                Transmission(*(column[rows] for column in vars(transmission).values())),
                site,
                broker,
                playback,
            )
        except (PublishError, InputError) as error:
            failures.append(error)

    # As daemons, so that Ctrl-C need not wait for them.
    threads = [threading.Thread(target=play, args=(site,), daemon=True) for site in sites]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    if failures:
        raise failures[0]
