"""The node's loop: receive a batch, update the pipeline, publish what it says."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from math import inf
from pathlib import Path
from typing import Literal

from wayside_edge.alerts.alert import Alert
from wayside_edge.bundle import Bundle
from wayside_edge.intake import Intake
from wayside_edge.node.address import BrokerAddress
from wayside_edge.node.announcer import Announcer
from wayside_edge.node.controls import control_topic
from wayside_edge.node.denms import DenmOutput
from wayside_edge.node.inbox import Inbox
from wayside_edge.node.link import Link
from wayside_edge.node.segments import SegmentsTopic
from wayside_edge.node.state import StateFile
from wayside_edge.node.topics import Topics
from wayside_edge.node.updates import ModelUpdates
from wayside_edge.node.vitals import InferenceWatch, Vitals, age_s
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import Site
from wayside_edge.traffic.fixes import TICK_S

# A power cut loses this much learning. Saving more often would wear out an SD card.
SAVE_INTERVAL_S = 60.0
# Longer than a running harness pauses, and short enough for its last tick to follow promptly.
_IDLE_S = 0.5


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
    ) -> None:
        """Each of `outputs` is given every alert, after the alerts topic.

        `shipped` says that the bundle came with Wayside, so that its version holds back no deployment.
        """
        self._site, self._clock, self._outputs = site, clock, outputs
        self._vitals = vitals or Vitals()
        self._problems = self._vitals.problems
        self._watch = InferenceWatch()
        self._inbox = Inbox(lossless=clock == "message")
        self._intake = Intake(clock, site.late_window_s)
        self._models = ModelUpdates(bundle, site.trusted_keys, state_dir, shipped)
        self._pipeline = Pipeline(site, self._models.bundle)
        self._state = None if state_dir is None else StateFile(state_dir, site.name, self._problems)
        if self._state is not None:
            self._state.load(self._pipeline.restore)
        self._denms = DenmOutput(site, self._pipeline.open_alerts(), self._problems)
        self._link = Link(broker, Topics(site), self._inbox, self._denms.topic_filters)
        self._link.follow(control_topic(site.name, "deploy"))
        self._segments = SegmentsTopic(self._link, self._pipeline)
        self._announcer = Announcer(self._link, site, self._pipeline, self._models)
        self._started_s = time.monotonic()
        self._save_due_s = self._started_s + SAVE_INTERVAL_S
        self._health_due_s, self._flush_due_s = -inf, inf
        self._connections = self._dropped = self._undelivered = self._controls_dropped = 0

    def run(self) -> None:
        """Returns after `stop`, once what was queued has been processed."""
        self._link.open()
        try:
            while not self._inbox.closed or self._inbox:
                self._link.check()
                self._take_models()
                self._receive()
                self._advance()
                due_s = self._do_chores(time.monotonic())
                self._inbox.wait(min(due_s - time.monotonic(), self._until_tick_s()))
            self._intake.flush()
            self._advance()
            self._save()
        finally:
            self._inbox.close()
            self._vitals.close()
            self._segments.withdraw()
            self._link.close(self._health(running=False))
            if self._state is not None:
                self._state.close()

    def stop(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self._inbox.close()

    def _take_models(self) -> None:
        for _, payload in self._link.controls.take():
            signed = self._models.signed
            self._models.offer(payload, self._pipeline.switch_model)
            if self._models.signed is not signed:
                self._announcer.resend()
            # Whoever sent it is waiting for the answer.
            self._health_due_s = -inf

    def _receive(self) -> None:
        now_s = time.time()
        messages = self._inbox.take()
        if messages and self._inbox:
            # Behind a backlog, a tick must stay open for its messages that are still queued.
            now_s = min(now_s, messages[-1][0])
        reports = self._intake.take(messages, now_s)
        if len(reports):
            self._pipeline.add(reports)
            self._segments.touch(time.monotonic(), heard=True)
        if messages and self._clock == "message":
            self._flush_due_s = time.monotonic() + _IDLE_S
            self._publish_progress()
        elif time.monotonic() >= self._flush_due_s:
            self._flush_due_s = inf
            self._intake.flush()

    def _advance(self) -> None:
        if self._intake.time_s is None:
            return
        last_tick_s = self._pipeline.last_tick_s
        alerts = []
        for tick, news in self._pipeline.step(self._intake.time_s):
            alerts += news
            if tick.end_s % self._models.bundle.features.sample_s == 0:
                self._watch.note_inference()
        if self._pipeline.last_tick_s != last_tick_s:
            self._segments.touch(time.monotonic(), heard=False)
        if alerts:
            # Saved first, so that no id that has left the node can be given out again after a crash.
            self._save()
        for alert in alerts:
            self._link.send(self._link.topics.alerts, alert.as_dict())
        self._denms.update(alerts, self._intake.time_s, self._link.broadcast)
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
        if self._connections != self._link.connections:
            self._connections = self._link.connections
            self._segments.resend()
            self._announcer.resend()
            self._publish_progress()
            self._health_due_s = now_s
        topics_due_s = min(self._segments.update(now_s), self._announcer.update(now_s), self._denms.due_s)
        if now_s >= self._save_due_s:
            self._save()
        if now_s >= self._health_due_s:
            self._health_due_s = now_s + self._vitals.interval_s
            stall = self._watch.fault(
                sum(self._pipeline.placed.values()), self._models.bundle.features.sample_s
            )
            health = self._health(running=True)
            self._vitals.report(health, self._link.fault or stall)
            self._link.retain(self._link.topics.health, health)
        return min(topics_due_s, self._save_due_s, self._health_due_s, self._flush_due_s)

    def _publish_progress(self) -> None:
        """A broker drops what a slow subscriber leaves queued, so a harness must know how far we are."""
        if self._clock == "message":
            self._link.retain(self._link.topics.progress, {"received": self._intake.counts.received})

    def _save(self) -> None:
        self._save_due_s = time.monotonic() + SAVE_INTERVAL_S
        if self._state is not None:
            self._state.save(self._pipeline.snapshot())

    def _health(self, *, running: bool) -> dict[str, object]:
        self._note_losses()
        problems = self._problems.current()
        updates = self._models.health()
        return {
            "status": "down" if not running else "degraded" if problems else "up",
            "problems": problems,
            "site": self._site.name,
            "time": round(time.time(), 3),
            "uptime_s": round(time.monotonic() - self._started_s, 1),
            "clock": self._clock,
            "model": {key: updates.pop(key) for key in ("method", "version")},
            "updates": updates,
            "denms_sent": self._denms.sent,
            **asdict(self._intake.counts),
            "dropped": self._dropped,
            "off_road": self._pipeline.off_road,
            "placed": self._pipeline.placed,
            "last_tick": self._pipeline.last_tick_s,
            "last_inference_age_s": age_s(self._watch.inferred_s),
            "state_set_aside": None if self._state is None else self._state.set_aside,
        }

    def _note_losses(self) -> None:
        dropped, undelivered = self._inbox.dropped, self._link.undelivered
        controls_dropped = self._link.controls.dropped
        if dropped > self._dropped:
            self._problems.note("overloaded: messages are being dropped")
        if controls_dropped > self._controls_dropped:
            self._problems.note("models arrived faster than they could be checked: the oldest were dropped")
        if undelivered > self._undelivered:
            self._problems.note("too many alerts were waiting for the broker: the newest were not sent")
        for topic_filter in self._link.refused_filters:
            self._problems.note(f"the broker refused the subscription to {topic_filter}")
        self._dropped, self._undelivered, self._controls_dropped = dropped, undelivered, controls_dropped
