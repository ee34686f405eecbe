"""The demo's road as three sites, with a border where the incident is."""

import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.site import Road, Site
from wayside_edge.site.centerline import Centerline
from wayside_sim.demo.narration import AlertJson
from wayside_sim.harness.playback import Playback, encode_messages
from wayside_sim.harness.publisher import Publisher
from wayside_sim.radio.channel import Transmission
from wayside_tools.dashboard.road_shape import RoadShape
from wayside_tools.files.events import Event
from wayside_tools.maps.corridor import cut_site

_SITE_M = 800.0
_FIRST_POST_KM = 33.4
_DIRECTIONS = ("north", "east", "south", "west")
# The traffic gets no further ahead of the nodes than this. On a slow machine it would pile up in the broker,
# and what the nodes tell each other would wait behind it until they gave each other up.
_MAX_LEAD_S = 20.0


class DemoCorridor:
    def __init__(self, site: Site, event: Event) -> None:
        road = next(road for road in site.roads if road.id == event.road)
        line, at_m = Centerline(road), event.position_m
        if road.label is None:
            site = _signposted(site, road)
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


def _signposted(site: Site, main: Road) -> Site:
    """Places as a control room names them. Any other road is taken for the opposite carriageway."""
    length_m, roads = Centerline(main).length_m, []
    for road in site.roads:
        bearing_deg = RoadShape(road).bearings_deg(np.array([length_m / 2]))[0]
        readings = (_FIRST_POST_KM, round(_FIRST_POST_KM + length_m / 1000, 3))
        posts = zip((0.0, round(length_m, 1)), readings if road is main else readings[::-1], strict=True)
        label = f"A12 {_DIRECTIONS[round(bearing_deg / 90) % 4]}bound"
        roads.append(replace(road, label=label, marker_posts=tuple(posts)))
    return replace(site, roads=tuple(roads))


def publish_in_step(
    transmission: Transmission, sites: Sequence[Site], broker: BrokerAddress, playback: Playback
) -> None:
    """Every node is sent everything and keeps what is on its roads, so their clocks agree to the end."""
    messages = list(encode_messages(transmission, playback.format))
    with ExitStack() as connected:
        publishers = [connected.enter_context(closing(Publisher(broker, Topics(site)))) for site in sites]
        started_s, first_s = time.monotonic(), messages[0][0]
        caught_up_s = first_s
        for number, (arrival_s, payload) in enumerate(messages, 1):
            if playback.speed:
                time.sleep(max(started_s + (arrival_s - first_s) / playback.speed - time.monotonic(), 0))
            if waits := number == len(messages) or arrival_s >= caught_up_s + _MAX_LEAD_S:
                caught_up_s = arrival_s
            for publisher in publishers:
                publisher.send(payload, last=waits)
