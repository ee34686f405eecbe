"""A fleet's reports on their way to a node: in real time, or as fast as the node takes them."""

import math
import time
from collections.abc import Callable, Sequence

from benchmarks.rig.broker import wait_until
from benchmarks.rig.fleet import Fleet
from benchmarks.rig.node import RunningNode

from wayside_edge.ingest.formats import native
from wayside_edge.ingest.reports import Report
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.steps import HISTORY_S
from wayside_sim.radio.encoders import encode_bsm, encode_cam
from wayside_sim.sumo.recording import START_TIME_S

RATE_HZ = 10
BATCH_REPORTS = 46
# The node has digested its history by this long after the tick that took it in.
SETTLE_S = 0.5
# Mosquitto drops what is queued for a subscriber beyond 1,000 messages.
MAX_IN_FLIGHT = 500

Encoder = Callable[[Sequence[Report]], list[bytes]]


def in_batches(reports: Sequence[Report]) -> list[bytes]:
    starts = range(0, len(reports), BATCH_REPORTS)
    return [native.encode_batch(reports[start : start + BATCH_REPORTS]) for start in starts]


def singly(encode: Callable[[Report], bytes]) -> Encoder:
    return lambda reports: list(map(encode, reports))


SINGLES = {"native": singly(native.encode), "BSM": singly(encode_bsm), "CAM": singly(encode_cam)}


def live_topic(node: RunningNode) -> str:
    return f"{node.topics.vehicles}/live"


def send_history(node: RunningNode, fleet: Fleet) -> tuple[float, int]:
    """Gives the node the tracks that it would hold by now, so that its ticks cost what they always will.

    Returns the end of the tick that took them in, and the number of reports.
    """
    end_s = math.ceil((time.time() + 2 * SETTLE_S) / TICK_S) * TICK_S
    seconds = [fleet.drive(1.0, end_s + second) for second in range(-round(HISTORY_S), 0)]
    _sleep_until(end_s - 2 * SETTLE_S)
    for reports in seconds:
        node.sender.send(f"{node.topics.vehicles}/history", in_batches(reports))
    _sleep_until(end_s + SETTLE_S)
    fleet.drive(1 + SETTLE_S, end_s)
    return end_s, len(seconds) * fleet.vehicles


def send_live(
    node: RunningNode, fleet: Fleet, encode: Encoder, span_s: tuple[float, float], rate_hz: int, bursts: int
) -> int:
    """Each round of reports goes out in evenly spaced bursts. Returns the number of reports."""
    start_s, end_s = span_s
    rounds = round((end_s - start_s) * rate_hz)
    for time_s in (start_s + number / rate_hz for number in range(1, rounds + 1)):
        payloads = encode(fleet.drive(1 / rate_hz, time_s))
        size = math.ceil(len(payloads) / bursts)
        for burst in range(bursts):
            _sleep_until(time_s + burst / bursts / rate_hz)
            node.sender.send(live_topic(node), payloads[burst * size : (burst + 1) * size])
    return rounds * fleet.vehicles


def send_fast(node: RunningNode, fleet: Fleet, seconds: range) -> None:
    """One report a second from each vehicle, in batches, to a node on the message clock."""
    waiting: list[Report] = []
    for second in seconds:
        waiting += fleet.drive(1.0, START_TIME_S + second)
        if len(waiting) >= BATCH_REPORTS * MAX_IN_FLIGHT / 5 or second == seconds[-1]:
            payloads, waiting = in_batches(waiting), []
            wanted = node.sender.sent + len(payloads) - MAX_IN_FLIGHT
            _await_received(node, wanted)
            node.sender.send(live_topic(node), payloads)
    _await_received(node, node.sender.sent)


def _await_received(node: RunningNode, messages: int) -> None:
    wait_until(lambda: node.received() >= messages, "the node to catch up")


def _sleep_until(time_s: float) -> None:
    time.sleep(max(0.0, time_s - time.time()))
