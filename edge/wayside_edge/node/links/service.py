"""All that a node does for link detectors: their models, their records, their past and their health."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from wayside_edge.detectors.links.detector import LINK_METHODS
from wayside_edge.detectors.links.live.records import encode_records
from wayside_edge.detectors.links.live.sightings import lost_after_s
from wayside_edge.detectors.links.live.watch import LinkWatch
from wayside_edge.ingest.clock import ClockName
from wayside_edge.models.link_bundle import LinkBundle
from wayside_edge.node.health import Problems
from wayside_edge.node.links.feed import LINK_FEEDS
from wayside_edge.node.links.history_files import HistoryFiles
from wayside_edge.node.links.updates import LinkUpdates
from wayside_edge.node.mqtt.connection import Connection
from wayside_edge.site import Site

log = logging.getLogger(__name__)


class LinkService:
    """Make it before the pipeline's state is restored, and start it afterwards."""

    def __init__(
        self,
        site: Site,
        watch: LinkWatch,
        bundles: Sequence[LinkBundle],
        derive: bool,
        clock: ClockName,
        state_dir: Path | None,
        problems: Problems,
    ) -> None:
        self.feed = LINK_FEEDS[clock](watch, site.late_window_s)
        self.history = HistoryFiles(state_dir, watch.models, problems)
        self._watch, self._derive, self._problems = watch, derive, problems
        named = {bundle.method: bundle for bundle in bundles}
        self._updates = {
            method: LinkUpdates(method, named.get(method), site.trusted_keys, state_dir, site.name)
            for method in LINK_METHODS
        }
        for updates in self._updates.values():
            if updates.running is not None:
                watch.set_model(updates.running)
        self._dropped = 0

    def start(self, connection: Connection, wake: Callable[[], None]) -> None:
        for method in self._watch.models:
            self.history.load(method)
        if self._derive:
            topic = connection.topics.link_records
            self._watch.derive(lambda records: connection.broadcast(topic, encode_records(records)))
        else:
            self.feed.wake = wake
            connection.follow_link_records(self.feed.put)

    def offer(self, method: str, payload: bytes) -> None:
        if method not in self._updates:
            log.warning("ignored a model for %r, which is no link method of this Wayside", method[:40])
        elif self._updates[method].offer(payload, self._watch.set_model):
            self.history.load(method)

    def due_s(self, pipeline_s: float) -> float:
        """The time up to which to judge links, once the pipeline has been advanced to its own."""
        return pipeline_s if self._derive or self.feed.time_s is None else self.feed.time_s + self.feed.lead_s

    def health(self) -> dict[str, object]:
        for model in self._watch.models.values():
            for problem in model.problems(self.feed.present_s(model.gatherer.closed_s)):
                self._problems.note(problem)
        if self.feed.inbox.dropped > self._dropped:
            self._dropped = self.feed.inbox.dropped
            self._problems.note("overloaded: link records are being dropped")
        patience_s = [lost_after_s(model.bundle.interval_s) for model in self._watch.models.values()]
        if not self._derive and patience_s and self.feed.silent_s() > max(patience_s):
            self._problems.note(
                "no usable link record is arriving: is the feed down, or --derive-links missing?"
            )
        updates = {method: updates.health() for method, updates in self._updates.items()}
        return {
            "source": "vehicles" if self._derive else "topic",
            **self.feed.health(),
            "models": {method: model.health() for method, model in self._watch.models.items()},
            "updates": {method: health for method, health in updates.items() if any(health.values())},
        }
