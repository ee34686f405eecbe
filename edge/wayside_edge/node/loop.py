"""The node's loop: receive a batch, update the pipeline, publish what it says."""

import logging
import time
from collections.abc import Callable, Sequence
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from wayside_edge.alerts.alert import Alert
from wayside_edge.ingest.receive_clock import CLOCK_TOLERANCE_S
from wayside_edge.models.bundle import Bundle
from wayside_edge.models.updates import ModelUpdates, has_link_models
from wayside_edge.node.alert_store import Ledger
from wayside_edge.node.announcer import Announcer
from wayside_edge.node.feed import Feed
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.connection import Connection
from wayside_edge.node.mqtt.controls import deploy_topic
from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.node.segments_topic import SegmentsTopic
from wayside_edge.node.vitals import InferenceWatch, Vitals, age_s
from wayside_edge.node.warning_output import WarningOutput
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import Site
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.monitor import MAX_CLOCK_SLIP_S

if TYPE_CHECKING:
    from wayside_edge.models.link_bundle import LinkBundle
    from wayside_edge.node.links.service import LinkService

log = logging.getLogger(__name__)

# Longer than a running harness pauses, and short enough for its last tick to follow promptly.
_IDLE_S = 0.5
# How often the loop looks for the acknowledgement of an alert.
_ACKNOWLEDGED_POLL_S = 0.02
# On stopping, the time for what is queued and then for the outbox. With the link's goodbye, under the 10 s
# that Docker allows. A live node's last tick never closes, so its queue is worth less than a harness's.
_DRAIN_S = {"receive": 0.5, "message": 3.0}
_LAST_ALERTS_S = 1.0


class Node:
    """Deadlines are in monotonic time, so a step of the system clock can neither stall nor rush them."""

    def __init__(
        self,
        site: Site,
        bundle: Bundle,
        broker: BrokerAddress,
        clock: Literal["receive", "message"] = "receive",
        state_dir: Path | None = None,
        outputs: Sequence[Callable[[Alert], None]] = (),
        shipped: bool = False,
        vitals: Vitals | None = None,
        link_bundles: Sequence["LinkBundle"] = (),
        derive_links: bool = False,
    ) -> None:
        """Each of `outputs` is given every alert, after the alerts topic.

        `shipped` says that the bundle came with Wayside, so that its version holds back no deployment.
        `derive_links` takes link records from the vehicle reports, and not from their topic.
        """
        self._site, self._clock, self._outputs, self._state_dir = site, clock, outputs, state_dir
        self._vitals = vitals or Vitals()
        self._problems = self._vitals.problems
        self._watch = InferenceWatch()
        self._feed = Feed(clock, site.late_window_s, self._problems)
        self._inbox, self._intake = self._feed.inbox, self._feed.intake
        self._models = ModelUpdates(bundle, site.trusted_keys, state_dir, shipped)
        self._pipeline = Pipeline(site, self._models.bundle)
        wanted = link_bundles or derive_links or has_link_models(state_dir)
        self._link_service = self._make_link_service(link_bundles, derive_links) if wanted else None
        self._ledger = Ledger(self._pipeline, site.name, state_dir, self._problems)
        self._warnings = WarningOutput(self._pipeline, self._problems)
        self._connection = Connection(broker, Topics(site), self._inbox, self._warnings.topic_filters)
        for topic_filter in (deploy_topic(site.name), deploy_topic(site.name, "+")):
            self._connection.follow(topic_filter)
        if self._pipeline.links is not None:
            self._start_link_service()
        self._segments = SegmentsTopic(self._connection, self._pipeline)
        self._announcer = Announcer(self._connection, site, self._pipeline, self._models)
        self._started_s = time.monotonic()
        self._clock_offset_s = time.time() - self._started_s
        self._health_due_s, self._flush_due_s = -inf, inf
        self._times_connected = self._controls_dropped = 0

    def run(self) -> None:
        """Returns soon after `stop`."""
        self._connection.open()
        try:
            while not self._inbox.closed:
                self._connection.check()
                self._take_models()
                self._receive()
                due_s = self._do_chores(time.monotonic())
                self._inbox.wait(min(due_s - time.monotonic(), self._until_tick_s()))
            self._vitals.close()
            self._finish()
        finally:
            self.stop()
            self._segments.withdraw()
            self._connection.close(self._health(running=False))
            if self._link_service is not None:
                self._link_service.history.close()
            self._ledger.close()

    def stop(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self._inbox.close()
        if self._link_service is not None:
            self._link_service.feed.inbox.close()

    def _make_link_service(self, bundles: Sequence["LinkBundle"] = (), derive: bool = False) -> "LinkService":
        # Here, so that a node without link models does not hold their code in memory.
        from wayside_edge.node.links.service import LinkService

        watch = self._pipeline.watch_links()
        return LinkService(self._site, watch, bundles, derive, self._clock, self._state_dir, self._problems)

    def _start_link_service(self) -> "LinkService":
        self._link_service = self._link_service or self._make_link_service()
        self._link_service.start(self._connection, self._inbox.wake)
        return self._link_service

    @property
    def _has_queue(self) -> bool:
        return bool(self._inbox) or (self._link_service is not None and self._link_service.feed.waiting)

    def _finish(self) -> None:
        deadline_s = time.monotonic() + _DRAIN_S[self._clock]
        while self._has_queue and time.monotonic() < deadline_s:
            self._receive()
        self._inbox.discard()
        self._flush_due_s = -inf
        self._receive()
        deadline_s = time.monotonic() + _LAST_ALERTS_S
        while self._ledger.outbox.letters and self._connection.ready and time.monotonic() < deadline_s:
            time.sleep(_ACKNOWLEDGED_POLL_S)
            self._ledger.deliver(self._connection.send_alert)
        self._ledger.save()
        if waiting := len(self._ledger.outbox.letters):
            log.warning("stopping with %d alert messages that the broker has not acknowledged", waiting)

    def _take_models(self) -> None:
        for topic, payload in self._connection.controls.take():
            signed = self._models.signed
            if topic == deploy_topic(self._site.name):
                self._models.offer(payload, self._pipeline.switch_model)
            elif payload:
                (self._link_service or self._start_link_service()).offer(topic.rpartition("/")[2], payload)
            if self._models.signed is not signed:
                self._announcer.resend()
            # Whoever sent it is waiting for the answer.
            self._health_due_s = -inf

    def _receive(self) -> None:
        now_s = self._read_clock()
        messages = self._inbox.take()
        if behind := bool(messages and self._inbox):
            # Behind a backlog, a tick must stay open for its messages that are still queued.
            now_s = min(now_s, messages[-1][0])
        reports = self._feed.admit(messages, now_s)
        if len(reports):
            self._pipeline.add(reports)
            self._segments.touch(time.monotonic(), heard=True)
        link_feed = None if self._link_service is None else self._link_service.feed
        heard_links = link_feed is not None and link_feed.receive(now_s, behind)
        if (messages or heard_links) and self._clock == "message":
            self._flush_due_s = time.monotonic() + _IDLE_S
            self._publish_progress()
        elif time.monotonic() >= self._flush_due_s:
            self._flush_due_s = inf
            self._intake.flush()
            if link_feed is not None:
                link_feed.flush()
        self._advance(self._intake.time_s if link_feed is None else link_feed.keep_time(self._intake.time_s))

    def _read_clock(self) -> float:
        """The time of day, once the pipeline is ready for any step that it has made."""
        now_s = time.time()
        step_s = now_s - time.monotonic() - self._clock_offset_s
        self._clock_offset_s += step_s
        if self._clock == "receive" and abs(step_s) > CLOCK_TOLERANCE_S:
            log.warning("the clock has jumped by %+.0f s", step_s)
            self._intake.clock_step_s = step_s
            if step_s > MAX_CLOCK_SLIP_S:
                # To the pipeline this would be a long silence, which ends every alert.
                self._advance(now_s - step_s + CLOCK_TOLERANCE_S + TICK_S)
                self._pipeline.monitor.wake(now_s)
        return now_s

    def _advance(self, time_s: float | None) -> None:
        if time_s is None:
            return
        last_tick_s = self._pipeline.last_tick_s
        alerts = []
        for tick, news in self._pipeline.step(time_s):
            alerts += news
            self._warnings.follow(tick, self._connection.broadcast)
            if tick.end_s % self._models.bundle.features.sample_s == 0:
                self._watch.note_inference()
        if self._link_service is not None:
            alerts += self._pipeline.judge_links(self._link_service.due_s(time_s))
        if alerts or self._pipeline.last_tick_s != last_tick_s:
            self._segments.touch(time.monotonic(), heard=False)
        if alerts:
            alerts = self._ledger.record(alerts)
            self._ledger.deliver(self._connection.send_alert)
        self._warnings.update(alerts, time_s, self._connection.broadcast)
        for output in self._outputs:
            for alert in alerts:
                output(alert)

    def _until_tick_s(self) -> float:
        """Zero if a tick has ended since the pipeline was last advanced."""
        if self._clock == "message" or self._intake.time_s is None:
            return inf
        return max(0.0, (self._intake.time_s // TICK_S + 1) * TICK_S - time.time())

    def _do_chores(self, now_s: float) -> float:
        """Do what is due, and return when the next thing is."""
        self._feed.regulate(self._connection.unread_s)
        if self._times_connected != self._connection.connections:
            self._times_connected = self._connection.connections
            self._segments.resend()
            self._announcer.resend()
            self._publish_progress()
            self._health_due_s = now_s
        self._ledger.deliver(self._connection.send_alert)
        sending = self._ledger.outbox.letters and self._connection.ready
        outbox_due_s = now_s + _ACKNOWLEDGED_POLL_S if sending else inf
        topics_due_s = min(self._segments.update(now_s), self._announcer.update(now_s), self._warnings.due_s)
        if now_s >= self._ledger.due_s:
            self._ledger.save()
        if now_s >= self._health_due_s:
            self._report_health(now_s)
        if self._link_service is not None:
            self._link_service.history.save_if_due(now_s)
            if self._link_service.feed.waiting:
                return now_s
        return min(outbox_due_s, topics_due_s, self._ledger.due_s, self._health_due_s, self._flush_due_s)

    def _publish_progress(self) -> None:
        """A broker drops what a slow subscriber leaves queued, so a harness must know how far we are."""
        if self._clock == "message":
            progress = {"received": self._intake.counts.received}
            if self._link_service is not None:
                progress["link_messages"] = self._link_service.feed.counts.messages
            self._connection.retain(self._connection.topics.progress, progress)

    def _report_health(self, now_s: float) -> None:
        self._health_due_s = now_s + self._vitals.interval_s
        stall = self._watch.fault(sum(self._pipeline.placed.values()), self._models.bundle.features.sample_s)
        if stall is not None:
            self._problems.note(stall)
        health = self._health(running=True)
        self._vitals.report(health, self._connection.fault or stall)
        self._connection.retain(self._connection.topics.health, health)

    def _health(self, *, running: bool) -> dict[str, object]:
        if self._connection.controls.dropped > self._controls_dropped:
            self._controls_dropped = self._connection.controls.dropped
            self._problems.note("models arrived faster than they could be checked: the oldest were dropped")
        for topic_filter in self._connection.refused_filters:
            self._problems.note(f"the broker refused the subscription to {topic_filter}")
        feed, updates = self._feed.health(), self._models.health()
        links = {} if self._link_service is None else {"links": self._link_service.health()}
        problems = self._problems.current()
        return {
            "status": "down" if not running else "degraded" if problems else "up",
            "problems": problems,
            "site": self._site.name,
            "time": round(time.time(), 3),
            "uptime_s": round(time.monotonic() - self._started_s, 1),
            "clock": self._clock,
            "model": {key: updates.pop(key) for key in ("method", "version")},
            "updates": updates,
            **self._warnings.counts,
            **feed,
            "off_road": self._pipeline.off_road,
            "placed": self._pipeline.placed,
            "last_tick": self._pipeline.last_tick_s,
            "last_inference_age_s": age_s(self._watch.inferred_s),
            **self._ledger.health(),
            **links,
        }
