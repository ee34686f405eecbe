"""Alerts are written down before they leave, so that none is lost and no id is given out twice."""

import json
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from math import inf
from pathlib import Path
from random import SystemRandom
from typing import Any

from wayside_edge.alerts.alert import Alert, parse_alerts
from wayside_edge.node.health import Problems
from wayside_edge.node.mqtt.outbox import Outbox
from wayside_edge.node.mqtt.subscriber import Receipt
from wayside_edge.node.recent_file import RecentFile
from wayside_edge.node.state import StateFile
from wayside_edge.pipeline import Pipeline

# A power cut loses this much learning. Saving more often would wear out an SD card.
SAVE_INTERVAL_S = 60.0
# How soon a disk that has recovered gets what waits in memory.
_RETRY_S = 10.0
# A count that no restart could find goes on from a random one of these. The clock would not do, as it may
# say 1970 at every boot. Two runs of 10,000 alerts overlap once in 40 billion times.
_FRESH_COUNTS = range(10**14, 9 * 10**14)
# Alerts that have waited this long are a problem, and after the second time the node counts as not working.
_SLOW_S, _STUCK_S = 5.0, 30.0
_WAITING = "alerts are waiting for the broker to acknowledge them"
# More than are ever open at once.
_REMEMBERED_ENDS = 200
# Not `secrets`, which loads OpenSSL.
_RANDOM = SystemRandom()


class AlertStore:
    """Without a state folder, it keeps the outbox in memory and nothing else."""

    def __init__(
        self, pipeline: Pipeline, site_name: str, state_dir: Path | None, problems: Problems
    ) -> None:
        # The monotonic time by which to call `save`.
        self.due_s = inf
        self._pipeline, self._problems = pipeline, problems
        self._state = None if state_dir is None else StateFile(state_dir, site_name, problems)
        # Whether a restart would count on from a number that this run has counted on from.
        self._count_would_repeat = True
        self._saved = False
        site = pipeline.monitor.segments.site
        layout = f"{site.segment_length_m} {[(road.id, road.centerline) for road in site.roads]}"
        self._recent = None if state_dir is None else RecentFile(state_dir, layout, problems)
        # Of the last snapshot saved, so that recent evidence is laid only over the one that it follows.
        self._save_id = 0
        # A kill can leave these on the open-alerts topic, and the next run must not end them again.
        self.ended_ids: deque[str] = deque(maxlen=_REMEMBERED_ENDS)
        if self._state is not None and not self._state.load(self._restore):
            self._recount([])
        self.outbox = Outbox(() if self._state is None else self._state.waiting)
        self.save()

    @property
    def fault(self) -> str | None:
        return _WAITING if self.outbox.stalled_s > _STUCK_S else None

    def unsent(self) -> list[Alert]:
        """The last message of each alert in the outbox."""
        alerts = parse_alerts(json.loads(text) for _, text in self.outbox.waiting)
        return list({alert.id: alert for alert in alerts}.values())

    def record(self, alerts: list[Alert]) -> list[Alert]:
        """Put alerts in the outbox, and return them with the ids under which they will be sent."""
        lost = self.outbox.lost
        self.outbox.add(alert.as_json() for alert in alerts)
        self.ended_ids.extend(alert.id for alert in alerts if alert.state == "end")
        if self.outbox.lost > lost:
            self.ended_ids.clear()
            self._problems.note("too many alerts were waiting for the broker: the oldest were lost")
        self.save()
        unsaved = self._state is not None and not self._saved
        if unsaved and self._count_would_repeat and any(alert.state == "new" for alert in alerts):
            alerts = self._recount(alerts)
            self.outbox.amend([alert.as_json() for alert in alerts])
        return alerts

    def deliver(self, send: Callable[[str], Receipt | None], connection: int | None) -> None:
        if self.outbox.waiting:
            self.outbox.deliver(send, connection)
            # Or a restart would send them again.
            if not self.outbox.waiting and self._state is not None and self._saved:
                self._saved = self._state.save(None, ())

    def save(self) -> None:
        if self._state is not None:
            self._save_id = _RANDOM.getrandbits(63)
            own = {"save_id": self._save_id, "ended_ids": list(self.ended_ids)}
            self._saved = self._state.save(self._pipeline.snapshot() | own, self.outbox.waiting)
            self._count_would_repeat |= self._saved
            self.due_s = time.monotonic() + (SAVE_INTERVAL_S if self._saved else _RETRY_S)

    def save_recent(self) -> None:
        """Call after each tick, once its alerts are recorded."""
        if self._recent is not None and self._saved:
            self._recent.write({"follows": self._save_id, **self._pipeline.recent_state()})

    def health(self) -> dict[str, object]:
        self._problems.note_if(self.outbox.stalled_s > _SLOW_S, _WAITING)
        return {
            "alerts_waiting": len(self.outbox.waiting),
            "alerts_lost": self.outbox.lost,
            "state_set_aside": None if self._state is None else self._state.set_aside,
        }

    def close(self) -> None:
        if self._state is not None:
            self._state.close()

    def _restore(self, snapshot: dict[str, Any]) -> None:
        self._pipeline.restore(snapshot)
        self.ended_ids.extend(snapshot.get("ended_ids", ()))
        if recent := {} if self._recent is None else self._recent.read():
            # No alert lies between the two, or the snapshot would have been saved again.
            if recent.get("follows") == snapshot.get("save_id"):
                with suppress(ValueError):
                    self._pipeline.restore(snapshot | {"detectors": recent.get("detectors")})
            self._pipeline.monitor.restore_recent(recent.get("traffic", {}))

    def _recount(self, alerts: list[Alert]) -> list[Alert]:
        alerts = self._pipeline.alerts.renumber(alerts, _RANDOM.choice(_FRESH_COUNTS))
        self._count_would_repeat = False
        return alerts
