"""The V2V harness: recorded traffic as the messages that a node would hear, at their pace."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from math import nan
from typing import Literal, TypeAlias

from wayside_edge.ingest.formats import native
from wayside_edge.ingest.reports import Flag, Report
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.site import Site
from wayside_sim.harness.publisher import Publisher
from wayside_sim.radio.channel import Transmission
from wayside_sim.radio.encoders import encode_bsm, encode_cam, encode_denm, notice_of

log = logging.getLogger(__name__)

# Arrival time and payload.
Message: TypeAlias = tuple[float, bytes]

_SINGLE_ENCODERS: dict[str, Callable[[Report], bytes]] = {
    "native": native.encode,
    "bsm": encode_bsm,
    "cam": encode_cam,
}
FORMATS = (*_SINGLE_ENCODERS, "batch")
# What the paper fits in one payload: 2,313 bytes, at 50 a record.
BATCH_REPORTS = 46
# A relay would not hold a report for longer to fill a batch.
_BATCH_SPAN_S = 0.2
# Reports become Python objects this many at a time, so that a long file is not held twice.
_CHUNK_REPORTS = 10_000
# Shorter sleeps cost more than they wait.
_MIN_SLEEP_S = 0.002


@dataclass(frozen=True)
class Playback:
    # One of FORMATS, or "aggregate" for what the channel's cluster heads relay.
    format: str = "native"
    # Times real time; 0 is as fast as possible.
    speed: float = 1.0
    times: Literal["now", "file"] = "now"


def publish(transmission: Transmission, site: Site, broker: BrokerAddress, playback: Playback) -> int:
    """Send everything, and return the number of messages once they have all arrived."""
    with closing(Publisher(broker, Topics(site))) as publisher:
        if not len(transmission.reports):
            return 0
        if publisher.node_clock == "receive" and playback.speed != 1:
            log.warning(
                "the node of %s follows its own clock, and misreads traffic that is not in real time: "
                "run it with --clock message, or publish at --speed 1",
                site.name,
            )
        if playback.times == "now":
            transmission = _shifted(transmission, time.time() - float(transmission.arrival_s[0]))
        messages = encode_messages(transmission, playback.format)
        started_s, first_s = time.monotonic(), float(transmission.arrival_s[0])
        for (arrival_s, payload), following in pairwise(chain(messages, [(nan, b"")])):
            if playback.speed:
                _sleep_until(started_s + (arrival_s - first_s) / playback.speed)
            publisher.send(payload, last=not following[1])
        return publisher.sent


def _sleep_until(due_s: float) -> None:
    if (wait_s := due_s - time.monotonic()) >= _MIN_SLEEP_S:
        time.sleep(wait_s)


def _shifted(transmission: Transmission, shift_s: float) -> Transmission:
    reports = replace(transmission.reports, time_s=transmission.reports.time_s + shift_s)
    return replace(transmission, reports=reports, arrival_s=transmission.arrival_s + shift_s)


def encode_messages(transmission: Transmission, message_format: str) -> Iterable[Message]:
    if message_format == "aggregate":
        return transmission.aggregates()
    if message_format == "batch":
        return _batches(_rows(transmission))
    return _singles(_rows(transmission), message_format)


def _singles(rows: Iterable[tuple[float, Report]], message_format: str) -> Iterator[Message]:
    encode = _SINGLE_ENCODERS[message_format]
    for arrival_s, report in rows:
        is_denm = report.flags & Flag.NOTICE.value and message_format != "native"
        yield arrival_s, encode_denm(report) if is_denm else encode(report)
        if message_format == "cam" and not is_denm and (notice := notice_of(report)):
            yield arrival_s, encode_denm(notice)


def _rows(transmission: Transmission) -> Iterator[tuple[float, Report]]:
    for start in range(0, len(transmission.reports), _CHUNK_REPORTS):
        chunk = slice(start, start + _CHUNK_REPORTS)
        yield from zip(
            transmission.arrival_s[chunk].tolist(), transmission.reports[chunk].rows(), strict=True
        )


def _batches(rows: Iterable[tuple[float, Report]]) -> Iterator[Message]:
    batch: list[Report] = []
    first_s = last_s = nan
    for arrival_s, report in rows:
        if len(batch) == BATCH_REPORTS or arrival_s - first_s > _BATCH_SPAN_S:
            yield last_s, native.encode_batch(batch)
            batch = []
        if not batch:
            first_s = arrival_s
        batch.append(report)
        last_s = arrival_s
    if batch:
        yield last_s, native.encode_batch(batch)
