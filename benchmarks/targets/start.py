"""How soon after its start the node has handled a message."""

import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.rig.broker import wait_until
from benchmarks.rig.feeds import SINGLES, live_topic
from benchmarks.rig.fleet import full_site
from benchmarks.rig.node import start_node
from benchmarks.targets import Figure

MAX_START_S = 2.0
STARTS = 3


def start(work: Path) -> Iterator[Figure]:
    slowest_s = max(_first_message_s(work) for _ in range(STARTS))
    measured = f"{slowest_s:.2f} s (slowest of {STARTS} starts)"
    yield Figure("First message handled", f"within {MAX_START_S:g} s", measured, slowest_s <= MAX_START_S)


def _first_message_s(work: Path) -> float:
    fleet = full_site()
    payloads = SINGLES["native"](fleet.drive(1.0, time.time())[:1])
    # Only under the message clock does the node say at once what it has handled.
    with start_node(work, fleet.site, "message") as node:

        def offer_and_look() -> int:
            node.sender.send(live_topic(node), payloads)
            return node.received()

        wait_until(offer_and_look, "the first message")
        return time.monotonic() - node.started_s
