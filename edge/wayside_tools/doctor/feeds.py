"""The examination of a live feed on a broker, and of a file in its place."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

from wayside_edge.errors import InputError
from wayside_edge.ingest.formats import Decoder
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.controls import CONTROL_FILTERS, filters_pattern
from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.site import Site
from wayside_edge.wording import counted
from wayside_tools.doctor.findings import Finding, duration, shortened
from wayside_tools.doctor.listening import Heard, Listener
from wayside_tools.doctor.messages import MAX_MESSAGES, Decoded
from wayside_tools.doctor.node_health import check_node, latest_health
from wayside_tools.doctor.other_topics import check_other_topics, is_from_vehicle
from wayside_tools.doctor.placement import diagnose_placement
from wayside_tools.files.recordings.reading import recognise_messages
from wayside_tools.files.recordings.source import Message
from wayside_tools.files.trajectories import TrajectoryOptions, read_trajectories

log = logging.getLogger(__name__)

# All topics are a load on a large broker, so they are tried only after this share of the time in silence.
_OWN_TOPICS_SHARE = 0.25
# Enough of a topic to tell whether it carries vehicle messages among others.
_SURVEY_MESSAGES = 20
# How soon a full or broken connection is noticed.
_CHECK_S = 0.1


def examine_broker(site: Site, address: BrokerAddress, listen_s: float) -> Iterator[Finding]:
    topics, decoder = Topics(site), Decoder(site.fleets)
    taken, ignored = filters_pattern(topics.inputs), filters_pattern((*CONTROL_FILTERS, *topics.outputs))
    filters = [
        *topics.inputs,
        *(one for one in (topics.health, topics.link_input) if not taken.fullmatch(one)),
    ]
    # A broker may hang up on whoever asks for everything, so that has a connection of its own.
    listener, survey = Listener(address, filters), Listener(address, ["#"], _SURVEY_MESSAGES)
    with closing(listener), closing(survey):
        try:
            listener.open()
        except InputError as error:
            hint = (
                ": check its host and port, and that it runs" if str(error).startswith("cannot reach") else ""
            )
            yield Finding("FAULT", "broker", f"{error}{hint}")
            return
        log.info("listening for %g s", listen_s)
        started_s = time.monotonic()
        _wait(listener, started_s + _OWN_TOPICS_SHARE * listen_s)
        # A second connection with the same id would evict the first.
        if address.client_id is None and not any(
            not one.retained and is_from_vehicle(decoder, topics.as_input(one.topic, one.payload))
            for one in listener.heard
        ):
            with suppress(InputError):
                survey.open()
        _wait(listener, started_s + listen_s)
        listened_s = time.monotonic() - started_s
    yield from _check_connection(listener, address, topics)

    is_link_data = filters_pattern([topics.link_input]).fullmatch
    link_messages = sum(bool(is_link_data(one.topic)) for one in listener.heard)
    inputs = [one for one in listener.heard if not (ignored.fullmatch(one.topic) or is_link_data(one.topic))]
    messages = [
        (one.received_s, topics.as_input(one.topic, one.payload)) for one in inputs if not one.retained
    ]
    yield from _check_topics(topics, inputs, link_messages, listened_s)
    others = [one for one in survey.heard if not (taken.fullmatch(one.topic) or ignored.fullmatch(one.topic))]
    if finding := check_other_topics(site, others):
        yield finding
    health = [one for one in listener.heard if one.topic == topics.health]
    if messages:
        paced = (
            latest_health(health).get("clock") == "message" and latest_health(health).get("status") != "down"
        )
        yield from _check_messages(site, messages, "this machine", paced)
    yield from check_node(site, health, listened_s, [received_s for received_s, _ in messages])


def examine_file(site: Site, path: Path, options: TrajectoryOptions) -> Iterator[Finding]:
    """A file that cannot be read at all is an InputError."""
    if (file := recognise_messages(path)) is None:
        trajectories = read_trajectories(path, site, options)
        reports, ids = trajectories.reports, counted(len(trajectories.vehicle_ids), "vehicle id")
        if not len(reports):
            yield Finding("FAULT", "file", f"{path}: has no reports")
            return
        span = duration(reports.time_s[-1] - reports.time_s[0])
        yield Finding("ok", "file", f"{path}: {counted(len(reports), 'report')} with {ids}, over {span}")
        yield from diagnose_placement(site, reports)
        return
    messages = list(islice(file, MAX_MESSAGES))
    if file.damage is not None:
        yield Finding("note" if messages else "FAULT", "file", f"{path}: {file.damage}")
    elif not messages:
        yield Finding("FAULT", "file", f"{path}: has no messages, or no frames of Ethernet, 802.11 or IP")
    if messages:
        span = duration(messages[-1][0] - messages[0][0])
        yield Finding("ok", "file", f"{path}: {counted(len(messages), 'message')} read, over {span}")
        yield from _check_messages(site, messages, "the recording machine", paced=False)


def _wait(listener: Listener, until_s: float) -> None:
    while not (listener.full or listener.trouble) and (left_s := until_s - time.monotonic()) > 0:
        time.sleep(min(left_s, _CHECK_S))


def _check_connection(listener: Listener, address: BrokerAddress, topics: Topics) -> Iterator[Finding]:
    if listener.trouble:
        yield Finding("FAULT", "broker", f"the broker at {address} let us in, but then {listener.trouble}")
    else:
        yield Finding("ok", "broker", f"connected to {address}")
    for topic_filter in listener.refused:
        text = f"it refused the subscription to {topic_filter}: let this user read it, in the broker's ACL"
        yield Finding("FAULT" if topic_filter in topics.inputs else "note", "broker", text)


def _check_topics(
    topics: Topics, inputs: Sequence[Heard], link_messages: int, listened_s: float
) -> Iterator[Finding]:
    live, span = sum(not one.retained for one in inputs), duration(listened_s)
    filters = shortened(", ".join(topics.inputs))
    if live:
        yield Finding("ok", "topics", f"{counted(live, 'message')} in {span} on {filters}")
    else:
        causes = (
            "check that the V2X stack publishes there and that this user may read it, or raise --listen-s"
        )
        yield Finding(
            "note" if link_messages else "FAULT", "topics", f"nothing in {span} on {filters}: {causes}"
        )
        if inputs:
            text = f"{shortened(inputs[0].topic)} holds a retained message, which the node ignores as old"
            yield Finding("note", "topics", text)
    if link_messages:
        yield Finding("ok", "topics", f"{counted(link_messages, 'message')} on {topics.link_input}")


def _check_messages(site: Site, messages: Sequence[Message], receiver: str, paced: bool) -> Iterator[Finding]:
    decoded = Decoded(messages, site.fleets)
    yield from decoded.check_formats()
    if len(decoded.reports):
        yield from decoded.check_clocks(receiver, site.late_window_s, paced)
        noun = "message" if len(decoded.reports) == decoded.messages else "report"
        yield from diagnose_placement(site, decoded.reports, noun)
