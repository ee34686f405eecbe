"""What else a node or a vehicle reads from its broker: each reader, with good samples."""

import zlib
from contextlib import suppress

import numpy as np

from support.decoders import DECODERS
from wayside_edge.alerts.claims import Claim
from wayside_edge.corridor import messages
from wayside_edge.detectors.interface import Finding
from wayside_edge.errors import InputError
from wayside_edge.models.return_orders import ReturnOrder, parse_order
from wayside_edge.node.mqtt.broker_limits import BrokerLimits
from wayside_edge.node.mqtt.model_parts import PartsCollector, split_model
from wayside_edge.traffic.tallies import TALLIES

_PARTS, _INDEX = split_model("model", bytes(100), BrokerLimits())


def check_neighbour_message(data):
    """Inside sound compression, whose checksum would otherwise stop every change."""
    with suppress(InputError):
        messages.decode(zlib.compress(data, 0))


def neighbour_messages():
    tallies = np.ones((TALLIES, 1), dtype=np.float32)
    claim = Claim("b", "b-000001", 1e9, "main", 80.0, -300.0, "blocked_lane", inferred=True)
    finding = Finding("events", "1", "main", 20.0, 0.9, "Words.", spot=(52.0, 0.9, "A12"))
    end = messages.RoadEnd("main", False, 0, [None], tallies, tallies, [(0.0, 50.0)], [claim], [finding])
    return [zlib.decompress(messages.encode(messages.Message(7, [end])))]


def check_order(data):
    with suppress(InputError):
        parse_order(data)


def check_index(data):
    collector = PartsCollector(lambda _: None, lambda _: None)
    for topic, payload in (("model", data), *_PARTS.items()):
        collector.collect(topic, payload)


def control_readers():
    """Pairs of a check and its samples."""
    shared = (DECODERS[name] for name in ("stream", "announcement", "envelope"))
    return [
        *((check, samples()) for check, samples in shared),
        (check_neighbour_message, neighbour_messages()),
        (check_order, [ReturnOrder("previous", "test", None, 1e9).pack()]),
        (check_index, [_INDEX]),
    ]
