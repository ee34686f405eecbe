"""The roadside node's loop: receive a batch, update the pipeline, publish what it says."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

from wayside_edge.alerts.alert import Alert
from wayside_edge.ingest.clock import ClockName
from wayside_edge.ingest.intake import Intake
from wayside_edge.ingest.receive_clock import CLOCK_TOLERANCE_S
from wayside_edge.ingest.reports import Reports
from wayside_edge.models.bundle import Bundle
from wayside_edge.models.stored_models import has_link_models
from wayside_edge.models.updates import ModelUpdates
from wayside_edge.node.alert_store import AlertStore
from wayside_edge.node.announcer import Announcer
from wayside_edge.node.base_loop import BaseLoop
from wayside_edge.node.feed import QueuedFeed
from wayside_edge.node.health import HealthReporter, InferenceWatch, age_s
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.connection import Connection
from wayside_edge.node.mqtt.controls import deploy_topic
from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.node.open_alerts_topic import OpenAlertsTopic
from wayside_edge.node.segments_topic import SegmentsTopic
from wayside_edge.node.warning_output import WarningOutput
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import Site
from wayside_edge.traffic.coverage import read_coverage
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.monitor import MAX_CLOCK_SLIP_S

if TYPE_CHECKING:
    from wayside_edge.models.link_bundle import LinkBundle
    from wayside_edge.node.links.service import LinkService
    from wayside_edge.node.neighbours import NeighbourTopics

log = logging.getLogger(__name__)

# Longer than a running harness pauses, and short enough for its last tick to follow promptly.
_IDLE_S = 0.5
# How often the loop looks for the acknowledgement of an alert.
_ACKNOWLEDGED_POLL_S = 0.02
# On stopping, the time for what is queued and then for the outbox. With the link's goodbye, under the 10 s
# that Docker allows. A live node's last tick never closes, so its queue is worth less than a harness's.
_DRAIN_S = {"receive": 0.5, "message": 3.0}
_LAST_ALERTS_S = 1.0


class Node(BaseLoop):
    def __init__(
        self,
        site: Site,
        bundle: Bundle,
        broker: BrokerAddress,
        clock: ClockName = "receive",
        state_dir: Path | None = None,
        outputs: Sequence[Callable[[Alert], None]] = (),
        shipped: bool = False,
        reporter: HealthReporter | None = None,
        link_bundles: Sequence["LinkBundle"] = (),
        derive_links: bool = False,
    ) -> None:
        """Each of `outputs` is given every alert, after the alerts topic.

        `shipped` says that the bundle came with Wayside, so that its version holds back no deployment.
        `derive_links` takes link records from the vehicle reports, and not from their topic.
        """
        self._site, self._outputs, self._state_dir = site, outputs, state_dir
        self._clock_name: ClockName = clock
        reporter = reporter or HealthReporter()
        self._problems = problems = reporter.problems
        self._watch = InferenceWatch()
        self._models = ModelUpdates(bundle, site.trusted_keys, state_dir, shipped, site.name)
        self._pipeline = Pipeline(site, self._models.bundle)
        wanted = link_bundles or derive_links or has_link_models(state_dir)
        self._link_service = self._make_link_service(link_bundles, derive_links) if wanted else None
        self._alert_store = AlertStore(self._pipeline, site.name, state_dir, problems)
        self._warnings = WarningOutput(self._pipeline, problems)
        feed = QueuedFeed(Intake(clock, site.late_window_s, site.fleets), self._add, problems)
        connection = Connection(broker, Topics(site), feed.inbox, problems, self._warnings.topic_filters)
        super().__init__(site.name, clock, feed, connection, reporter)
        self._clock = feed.clock
        # Only a signed model is passed on, and nothing else is likely to be too large.
        connection.asks_limits = bool(site.trusted_keys or self._models.signed)
        for topic_filter in (deploy_topic(site.name), deploy_topic(site.name, "+")):
            connection.follow(topic_filter)
        if self._pipeline.links is not None:
            self._start_link_service()
        self._neighbours = self._join_neighbours()
        self._segments = SegmentsTopic(connection, self._pipeline)
        self._announcer = Announcer(connection, site, self._pipeline, self._models)
        unsent = self._alert_store.unsent()
        newer_ids = [*self._alert_store.ended_ids, *(alert.id for alert in unsent)]
        self._open_alerts = OpenAlertsTopic(connection, self._pipeline, newer_ids)
        self._clock_offset_s, self._flush_due_s = time.time() - time.monotonic(), inf
        self._end_forgotten(unsent)

    def stop(self) -> None:
        super().stop()
        if self._link_service is not None:
            self._link_service.feed.inbox.close()

    def _make_link_service(self, bundles: Sequence["LinkBundle"] = (), derive: bool = False) -> "LinkService":
        # Here, so that a node without link models does not hold their code in memory.
        from wayside_edge.node.links.service import LinkService

        watch = self._pipeline.watch_links()
        return LinkService(
            self._site, watch, bundles, derive, self._clock_name, self._state_dir, self._problems
        )

    def _join_neighbours(self) -> "NeighbourTopics | None":
        if (corridor := self._pipeline.corridor) is None:
            return None
        # Here, for the same reason.
        from wayside_edge.node.neighbours import NeighbourTopics

        return NeighbourTopics(
            corridor, self._pipeline.monitor, self._connection, self._problems, self._clock.paced
        )

    def _start_link_service(self) -> "LinkService":
        self._link_service = self._link_service or self._make_link_service()
        self._link_service.start(self._connection, self._inbox.wake)
        return self._link_service

    @property
    def _has_queue(self) -> bool:
        return bool(self._inbox) or (self._link_service is not None and self._link_service.feed.waiting)

    @property
    def _holds_harness_back(self) -> bool:
        return self._neighbours is not None and self._neighbours.far_behind

    def _finish(self) -> None:
        deadline_s = time.monotonic() + _DRAIN_S[self._clock_name]
        while self._has_queue and time.monotonic() < deadline_s:
            self._receive()
        if self._neighbours is not None:
            self._neighbours.catch_up(self._receive, deadline_s)
        self._inbox.discard()
        self._flush_due_s = -inf
        self._receive()
        deadline_s = time.monotonic() + _LAST_ALERTS_S
        while self._alert_store.outbox.waiting and self._connection.ready and time.monotonic() < deadline_s:
            time.sleep(_ACKNOWLEDGED_POLL_S)
            self._deliver()
        self._update_open_alerts(time.monotonic())
        self._alert_store.save()
        if waiting := len(self._alert_store.outbox.waiting):
            log.warning("stopping with %d alert messages that the broker has not acknowledged", waiting)

    def _close(self) -> None:
        self._segments.withdraw()
        super()._close()
        if self._link_service is not None:
            self._link_service.history.close()
        self._alert_store.close()

    def _on_connection(self) -> None:
        self._deliver()
        self._open_alerts.resend(time.monotonic())
        self._segments.resend()
        self._announcer.resend()
        self._publish_progress()

    def _take_control(self, topic: str, payload: bytes) -> None:
        if topic == self._open_alerts.topic:
            self._end_forgotten(self._open_alerts.read_back(payload))
            return
        if self._neighbours is not None and self._neighbours.take(topic, payload):
            return
        signed = self._models.signed
        if topic == deploy_topic(self._site.name):
            self._models.offer(payload, self._pipeline.switch_model)
        elif payload:
            (self._link_service or self._start_link_service()).offer(topic.rpartition("/")[2], payload)
        # Whoever sent it is waiting for the answer.
        self._health_due_s = -inf
        if self._models.signed is not signed:
            # The answer goes first, as the broker may hang up on the model.
            self._report_health(time.monotonic())
            self._announcer.resend()

    def _end_forgotten(self, last_messages: list[Alert]) -> None:
        if ends := self._pipeline.alerts.end_forgotten(last_messages, round(self._clock.time_s or 0.0, 3)):
            self._send(ends)

    def _wait(self, timeout_s: float) -> None:
        self._inbox.wait(min(timeout_s, self._clock.until_tick_s(time.time())))

    def _add(self, reports: Reports) -> None:
        self._pipeline.add(reports)
        self._segments.touch(time.monotonic(), heard=True)

    def _receive(self) -> None:
        now_s = self._read_clock()
        messages = self._inbox.take()
        if behind := bool(messages and self._inbox):
            # Behind a backlog, a tick must stay open for its messages that are still queued.
            now_s = min(now_s, messages[-1][0])
        link_feed = None if self._link_service is None else self._link_service.feed
        if heard := (link_feed is not None and link_feed.receive(now_s, behind)) or bool(messages):
            self._flush_due_s = time.monotonic() + _IDLE_S
        elif time.monotonic() >= self._flush_due_s:
            self._flush_due_s = inf
            self._feed.intake.flush()
            if link_feed is not None:
                link_feed.flush()
        was_held_back = self._holds_harness_back
        self._feed.update(
            messages,
            now_s,
            lambda at_s: self._advance(at_s if link_feed is None else link_feed.keep_time(at_s)),
        )
        if heard or was_held_back:
            self._publish_progress()

    def _read_clock(self) -> float:
        """The time of day, once the pipeline is ready for any step that it has made."""
        now_s = time.time()
        step_s = now_s - time.monotonic() - self._clock_offset_s
        self._clock_offset_s += step_s
        if abs(step_s) > CLOCK_TOLERANCE_S and self._clock.follow_jump(step_s):
            log.warning("the clock has jumped by %+.0f s", step_s)
            if step_s > MAX_CLOCK_SLIP_S:
                # To the pipeline this would be a long silence, which ends every alert.
                self._advance(now_s - step_s + CLOCK_TOLERANCE_S + TICK_S)
                self._pipeline.monitor.wake(now_s)
        return now_s

    def _advance(self, time_s: float | None) -> None:
        if time_s is None:
            return
        if self._neighbours is not None:
            time_s = self._neighbours.limit_s(time_s)
        last_tick_s = self._pipeline.last_tick_s
        alerts = []
        for tick, news in self._pipeline.step(time_s):
            alerts += news
            self._warnings.follow(tick, self._connection.broadcast)
            if tick.end_s % self._models.bundle.features.sample_s == 0:
                self._watch.note_inference()
        if self._neighbours is not None:
            self._neighbours.send()
        if self._link_service is not None:
            alerts += self._pipeline.judge_links(self._link_service.due_s(time_s))
        self._warnings.update(self._send(alerts) if alerts else [], time_s, self._connection.broadcast)
        if alerts or self._pipeline.last_tick_s != last_tick_s:
            self._segments.touch(time.monotonic(), heard=False)
            self._alert_store.save_recent()

    def _send(self, alerts: list[Alert]) -> list[Alert]:
        """Returns them with the ids under which they have gone."""
        alerts = self._alert_store.record(alerts)
        self._deliver()
        self._connection.flush()
        self._open_alerts.touch(alerts)
        for output in self._outputs:
            for alert in alerts:
                output(alert)
        return alerts

    def _deliver(self) -> None:
        # A connection can be made in the middle of a turn, before `_on_connection` hears of it.
        connection = self._connection
        self._alert_store.deliver(connection.send_alert, connection.connections if connection.ready else None)

    def _update_open_alerts(self, now_s: float) -> float:
        """It must not get ahead of the alert messages."""
        return self._open_alerts.update(now_s) if self._alert_store.outbox.all_sent else inf

    def _work(self) -> float:
        self._receive()
        self._feed.regulate(self._connection.unread_s)
        now_s = time.monotonic()
        self._deliver()
        sending = self._alert_store.outbox.waiting and self._connection.ready
        outbox_due_s = now_s + _ACKNOWLEDGED_POLL_S if sending else inf
        topics_due_s = min(
            self._update_open_alerts(now_s),
            self._segments.update(now_s),
            self._announcer.update(now_s),
            self._warnings.due_s,
            inf if self._neighbours is None else self._neighbours.due_s,
        )
        if now_s >= self._alert_store.due_s:
            self._alert_store.save()
        if self._link_service is not None:
            self._link_service.history.save_if_due(now_s)
            if self._link_service.feed.waiting:
                return now_s
        return min(outbox_due_s, topics_due_s, self._alert_store.due_s, self._flush_due_s)

    def _publish_progress(self) -> None:
        """A broker drops what a slow subscriber leaves queued, so a harness must know how far we are."""
        if self._clock.paced and not self._holds_harness_back:
            progress = {"received": self._feed.intake.counts.received}
            if self._link_service is not None:
                progress["link_messages"] = self._link_service.feed.counts.messages
            self._connection.retain(self._connection.topics.progress, progress)

    def _fault(self) -> str | None:
        stall = self._watch.fault(sum(self._pipeline.placed.values()), self._models.bundle.features.sample_s)
        if stall is not None:
            self._problems.note(stall)
        return super()._fault() or stall or self._alert_store.fault

    def _health_fields(self) -> dict[str, object]:
        updates, monitor = self._models.health(), self._pipeline.monitor
        coverage = asdict(read_coverage(monitor.segments, monitor.history))
        for problem in (*coverage.pop("problems"), *self._pipeline.events.problems()):
            self._problems.note(problem)
        links = {} if self._link_service is None else {"links": self._link_service.health()}
        return {
            "model": {key: updates.pop(key) for key in ("method", "version")},
            "updates": updates,
            **self._warnings.counts,
            "off_road": self._pipeline.off_road,
            "placed": self._pipeline.placed,
            "coverage": coverage,
            "last_tick": self._pipeline.last_tick_s,
            "last_inference_age_s": age_s(self._watch.inferred_s),
            **self._alert_store.health(),
            **links,
            **({} if self._neighbours is None else {"neighbours": self._neighbours.health()}),
        }
