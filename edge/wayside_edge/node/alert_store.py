"""Alerts are written down before they leave, so that none is lost and no id is given out twice."""

import secrets
import time
from collections.abc import Callable
from math import inf
from pathlib import Path

from wayside_edge.alerts.alert import Alert
from wayside_edge.node.health import Problems
from wayside_edge.node.mqtt.outbox import Outbox
from wayside_edge.node.state import StateFile
from wayside_edge.pipeline import Pipeline

# A power cut loses this much learning. Saving more often would wear out an SD card.
SAVE_INTERVAL_S = 60.0
# How soon a disk that has recovered gets what waits in memory.
_RETRY_S = 10.0
# A count that no restart could find goes on from a random one of these. The clock would not do, as it may
# say 1970 at every boot. Two runs of 10,000 alerts overlap once in 40 billion times.
_FRESH_COUNTS = range(10**14, 9 * 10**14)


class Ledger:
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
        if self._state is not None and not self._state.load(pipeline.restore):
            self._recount([])
        self.outbox = Outbox(() if self._state is None else self._state.letters)
        self.save()

    def record(self, alerts: list[Alert]) -> list[Alert]:
        """Put alerts in the outbox, and return them with the ids under which they will be sent."""
        lost = self.outbox.lost
        self.outbox.add(alert.as_json() for alert in alerts)
        if self.outbox.lost > lost:
            self._problems.note("too many alerts were waiting for the broker: the oldest were lost")
        self.save()
        unsaved = self._state is not None and not self._saved
        if unsaved and self._count_would_repeat and any(alert.state == "new" for alert in alerts):
            alerts = self._recount(alerts)
            self.outbox.amend([alert.as_json() for alert in alerts])
        return alerts

    def deliver(self, send: Callable[[str], Callable[[], bool] | None]) -> None:
        if self.outbox.letters:
            self.outbox.deliver(send)
            # Or a restart would send them again.
            if not self.outbox.letters and self._state is not None and self._saved:
                self._saved = self._state.save(None, ())

    def save(self) -> None:
        if self._state is not None:
            self._saved = self._state.save(self._pipeline.snapshot(), self.outbox.letters)
            self._count_would_repeat |= self._saved
            self.due_s = time.monotonic() + (SAVE_INTERVAL_S if self._saved else _RETRY_S)

    def health(self) -> dict[str, object]:
        return {
            "alerts_waiting": len(self.outbox.letters),
            "alerts_lost": self.outbox.lost,
            "state_set_aside": None if self._state is None else self._state.set_aside,
        }

    def close(self) -> None:
        if self._state is not None:
            self._state.close()

    def _recount(self, alerts: list[Alert]) -> list[Alert]:
        alerts = self._pipeline.alerts.renumber(alerts, secrets.choice(_FRESH_COUNTS))
        self._count_would_repeat = False
        return alerts
