"""The alerts that are open on all sites, and how a missed message is made up for."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from wayside_edge.ingest.formats.json_fields import Document
from wayside_tools.dashboard.alert_record import AlertRecord, alert_key
from wayside_tools.dashboard.messages import AlertMessage, Segment
from wayside_tools.dashboard.storage.database import StorageFailed
from wayside_tools.dashboard.storage.history import History

# For each site. Beyond it the oldest lapses.
MAX_OPEN = 200
# An alert's cause moves by up to 100 m between messages, and a segment is up to 200 m long.
_NEAR_M = 300.0
_END_NOT_HEARD = {
    "state": "end",
    "end_reason": "not_heard",
    "evidence": "It is no longer open, but the dashboard did not hear its end.",
}


class OpenAlerts:
    def __init__(
        self,
        history: History,
        on_change: Callable[[AlertRecord, bytes | None], None],
        only: Sequence[str] = (),
    ) -> None:
        """`on_change` gets each record that has changed, with the message to pass on if there is one."""
        self._history, self._on_change = history, on_change
        self._by_site: dict[str, dict[str, AlertRecord]] = {}
        for record in history.open_alerts():
            if not only or record.site in only:
                record.phase = "unsure"
                self._by_site.setdefault(record.site, {})[record.key] = record

    def __iter__(self) -> Iterator[AlertRecord]:
        return (record for records in self._by_site.values() for record in records.values())

    def of(self, site: str) -> list[AlertRecord]:
        return list(self._by_site.get(site, {}).values())

    def find(self, site: str, key: str) -> AlertRecord | None:
        """Open or past. Raises StorageFailed."""
        return self._by_site.get(site, {}).get(key) or self._history.get(site, key)

    def hear(self, site: str, message: AlertMessage, document: Document, now_s: float) -> None:
        message, record = self._identify(site, message)
        repeat = record is not None and record.last == message and record.phase != "lapsed"
        record = record or AlertRecord(site, [], now_s)
        record.add(message, now_s)
        records = self._by_site.setdefault(site, {})
        if record.over:
            records.pop(record.key, None)
            self._pass_on_acknowledgement(record)
        elif record.key not in records:
            for earlier in self.of(site):
                if earlier.last.id == message.id or len(records) >= MAX_OPEN:
                    self.lapse(earlier)
            records[record.key] = record
        self._on_change(record, None if repeat else json.dumps(document).encode())

    def adopt(
        self, site: str, listed: Sequence[tuple[AlertMessage, Document]], now_s: float, *, live: bool
    ) -> set[str]:
        """Catch up with a node's list of its open alerts, and return their keys.

        Unless the node is known to be `live` the list may be old, so it reopens nothing."""
        keys = set()
        for listed_message, document in listed:
            message, record = self._identify(site, listed_message)
            keys.add(alert_key(message))
            if record is None or message.time > record.last.time or (live and record.phase == "lapsed"):
                self.hear(site, message, document, now_s)
            elif record.phase == "unsure":
                record.phase = "open"
        return keys

    def doubt(self, site: str) -> None:
        for record in self.of(site):
            record.phase = "unsure"

    def settle_by_segments(self, site: str, segments: Sequence[Segment]) -> None:
        """For a node that does not list its open alerts: let the road say what became of the unsure ones."""
        for record in (one for one in self.of(site) if one.phase == "unsure" and one.last.located):
            last = record.last
            states = {
                one.state
                for one in segments
                if one.road == last.road and one.start_m - _NEAR_M <= last.position_m <= one.end_m + _NEAR_M
            }
            if "anomaly" in states:
                record.phase = "open"
            elif states and "unknown" not in states:
                self.lapse(record)

    def lapse(self, record: AlertRecord) -> None:
        """The webhook's receiver is given an end, or it would keep the alert open for ever."""
        record.phase = "lapsed"
        self._by_site[record.site].pop(record.key)
        last = record.last
        end = last.as_dict() | {"detector": next(iter(last.detectors), None)} | _END_NOT_HEARD
        self._on_change(record, json.dumps(end).encode())

    def _identify(self, site: str, message: AlertMessage) -> tuple[AlertMessage, AlertRecord | None]:
        """The message with its `since`, and the record that it belongs to."""
        # An alert must be shown even if the history cannot be read.
        with suppress(StorageFailed):
            if message.since is None:
                message = replace(message, since=message.time)
                if message.state != "new" and (earlier := self._latest(site, message.id)):
                    message = replace(message, since=min(earlier.since_s, message.time))
            return message, self.find(site, alert_key(message))
        return message, None

    def _latest(self, site: str, alert_id: str) -> AlertRecord | None:
        still_open = (record for record in self.of(site) if record.last.id == alert_id)
        return next(still_open, None) or self._history.latest(site, alert_id)

    def _pass_on_acknowledgement(self, merged: AlertRecord) -> None:
        """An incident that goes on under another id, perhaps at the next site, is no news."""
        if merged.last.merged_into is not None and merged.acknowledged_s is not None:
            for record in self:
                if record.last.id == merged.last.merged_into and record.acknowledged_s is None:
                    record.acknowledged_s = merged.acknowledged_s
                    record.acknowledged_cause = merged.acknowledged_cause
                    self._on_change(record, None)
