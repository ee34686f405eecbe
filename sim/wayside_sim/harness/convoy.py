"""One roadside node and several vehicle nodes, the real code, over a real broker with limited radio range.

Each node has its own topics, and the harness copies to them only what is sent within range. All move in
step, a second at a time, so the result does not depend on the machine's speed.
"""

import json
import secrets
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.ingest.formats import native
from wayside_edge.ingest.reports import Reports
from wayside_edge.models.bundle import Bundle
from wayside_edge.models.updates import ModelUpdates
from wayside_edge.node.loop import Node
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.onboard.node import VehicleNode, VehicleOptions
from wayside_edge.onboard.pose import Pose
from wayside_edge.site import Site
from wayside_edge.site.centerline import Centerline
from wayside_sim.harness.convoy_radio import ConvoyClient

BATCH_REPORTS = 1000


@dataclass(frozen=True)
class Radio:
    vehicle_range_m: float = 300.0
    # From the middle of the site's first road. A mast reaches further than a car's roof; 0 is no mast.
    roadside_range_m: float = 1000.0
    # Drawn for each vehicle that a message reaches.
    loss: float = 0.1
    payload_share: float = 1.0


@dataclass
class Journey:
    vehicle: int
    name: str
    warnings: list[dict[str, Any]] = field(default_factory=list)
    # What it has had from the roadside node, by topic level.
    announced: dict[str, bytes] = field(default_factory=dict)
    relayed_bytes: list[int] = field(default_factory=list)


class Convoy:
    def __init__(self, site: Site, bundle: Bundle, broker: BrokerAddress, radio: Radio, seed: int) -> None:
        self._site, self._bundle, self._broker, self._radio = site, bundle, broker, radio
        self._rng = np.random.default_rng(seed)
        line = Centerline(site.roads[0])
        self._mast = Pose(0.0, *line.locate(line.length_m / 2), 0.0, 0.0)
        self._sent_to_mast = 0

    def drive(self, reports: Reports, vehicles: list[int], until_s: float) -> list[Journey]:
        """These vehicles carry a node, and all broadcast."""
        token = secrets.token_hex(3)
        journeys = [Journey(vehicle, f"vehicle-{token}-{number}") for number, vehicle in enumerate(vehicles)]
        start_s = np.floor(reports.time_s[np.isin(reports.vehicle, vehicles)].min())
        edges = np.searchsorted(reports.time_s, np.arange(start_s, until_s + 2))
        with closing(ConvoyClient(self._broker)) as client, ExitStack() as nodes:
            if self._radio.roadside_range_m:
                nodes.enter_context(
                    _running(client, self._site.name, Node(self._site, self._bundle, self._broker, "message"))
                )
            for journey in journeys:
                nodes.enter_context(_running(client, journey.name, self._vehicle_node(journey.name)))
            self._send_to_mast(client, reports[: edges[0]])
            on_air: list[tuple[Journey, Pose, bytes]] = []
            for first, last in pairwise(edges):
                self._send_to_mast(client, now := reports[first:last])
                driving = [journey for journey in journeys if journey.vehicle in now.vehicle]
                on_air = self._step(client, now, driving, on_air)
        return journeys

    def _vehicle_node(self, name: str) -> VehicleNode:
        settings = Site(name, (), trusted_keys=self._site.trusted_keys)
        options = VehicleOptions("message", self._radio.payload_share, announcements=f"radio/{name}")
        return VehicleNode(
            settings, ModelUpdates(self._bundle, (), None, shipped=True), self._broker, options
        )

    def _step(
        self,
        client: ConvoyClient,
        now: Reports,
        driving: list[Journey],
        on_air: list[tuple[Journey, Pose, bytes]],
    ) -> list[tuple[Journey, Pose, bytes]]:
        """Delivers one second, and returns the aggregates sent in it, which arrive in the next."""
        radio, poses = self._radio, []
        for journey in driving:
            row = int(np.argmax(now.vehicle == journey.vehicle))
            poses.append(pose := Pose.of(now, row))
            root = f"wayside/{journey.name}"
            if self._mast.distance_m(pose.lat, pose.lon) < radio.roadside_range_m:
                self._announce(client, journey)
            near = (_distances_m(pose, now) < radio.vehicle_range_m) & (now.vehicle != journey.vehicle)
            payloads = list(_batches(now[near & (self._rng.random(len(now)) >= radio.loss)]))
            for sender, there, payload in on_air:
                in_range = (
                    sender is not journey and pose.distance_m(there.lat, there.lon) < radio.vehicle_range_m
                )
                payloads += [payload] * bool(in_range and self._rng.random() >= radio.loss)
            for payload in payloads:
                client.deliver(f"{root}/vehicles/radio", payload)
            client.deliver(f"{root}/own", next(_batches(now[row : row + 1])))
        sent = []
        for journey, pose in zip(driving, poses, strict=True):
            client.wait_for(journey.name, "progress", partial(_has_reached, "time", pose.time_s))
            journey.warnings += map(json.loads, client.take(journey.name, "warnings"))
            for payload in client.take(journey.name, "relay"):
                sent.append((journey, pose, payload))
                journey.relayed_bytes.append(len(payload))
        return sent

    def _announce(self, client: ConvoyClient, journey: Journey) -> None:
        for level in ("model", "site"):
            payload = client.latest.get((self._site.name, level))
            if payload and journey.announced.get(level) != payload:
                journey.announced[level] = payload
                client.deliver(
                    f"radio/{journey.name}/{self._site.name}/{level}", payload, retain=level == "model"
                )

    def _send_to_mast(self, client: ConvoyClient, reports: Reports) -> None:
        for payload in _batches(reports[_distances_m(self._mast, reports) < self._radio.roadside_range_m]):
            client.deliver(f"wayside/{self._site.name}/vehicles/radio", payload)
            self._sent_to_mast += 1
            client.wait_for(
                self._site.name, "progress", partial(_has_reached, "received", self._sent_to_mast)
            )


@contextmanager
def _running(client: ConvoyClient, name: str, node: Node | VehicleNode) -> Iterator[None]:
    thread = threading.Thread(target=node.run, name=name)
    thread.start()
    try:
        client.wait_for(name, "health", lambda health: health["status"] != "down")
        yield
    finally:
        node.stop()
        thread.join()
        if isinstance(node, VehicleNode):
            for level in ("health", "progress"):
                client.deliver(f"wayside/{name}/{level}", b"", retain=True)


def _has_reached(field: str, value: float, progress: dict[str, Any]) -> bool:
    return bool(progress[field] >= value)


def _distances_m(pose: Pose, reports: Reports) -> Floats:
    distances_m: Floats = np.hypot(*pose.offsets_m(reports.lat, reports.lon))
    return distances_m


def _batches(reports: Reports) -> Iterator[bytes]:
    for start in range(0, len(reports), BATCH_REPORTS):
        yield native.encode_batch(reports[start : start + BATCH_REPORTS].rows())
