"""What is wrong with the node, and how it tells its own machine: `wayside health`, systemd and metrics."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from wayside_edge.node import systemd
from wayside_edge.node.status import Status, StatusFile

log = logging.getLogger(__name__)

# The broker holds this from the moment of connecting, so it cannot carry counts.
LAST_WILL = {"status": "down", "problems": ["the node's connection ended without a goodbye"]}
# Longer than the minute between saves, so that a failing disk reads as one unbroken problem.
_PROBLEM_HOLD_S = 90.0
HEALTH_INTERVAL_S = 5.0
# Time for the slowest sender's reports to fill a tick several times over, on top of the model's sample.
_INFERENCE_PATIENCE_S = 60.0


class Problems:
    """Each is logged when it starts, and lapses unless it is noted again. Any thread may note one."""

    def __init__(self) -> None:
        self._noted_s: dict[str, float] = {}
        self._lock = threading.Lock()

    def note(self, problem: str) -> None:
        if problem not in self.current():
            log.warning("%s", problem)
        with self._lock:
            self._noted_s[problem] = time.monotonic()

    def note_if(self, holds: bool, problem: str) -> None:
        """For a problem that is known to be over as soon as it is."""
        if holds:
            self.note(problem)
        else:
            self.end(problem)

    def end(self, problem: str) -> None:
        with self._lock:
            self._noted_s.pop(problem, None)

    def current(self) -> list[str]:
        since_s = time.monotonic() - _PROBLEM_HOLD_S
        with self._lock:
            self._noted_s = {problem: at_s for problem, at_s in self._noted_s.items() if at_s > since_s}
            return list(self._noted_s)


class HealthReporter:
    """Only the node's loop calls it, so nothing here reports a life that the loop does not have."""

    def __init__(
        self, state_dir: Path | None = None, export: Callable[[Mapping[str, Any]], None] | None = None
    ) -> None:
        """`export` is given each health message."""
        self.problems = Problems()
        self.interval_s = min(HEALTH_INTERVAL_S, systemd.watchdog_s() / 3)
        self._status_file = None if state_dir is None else StatusFile(state_dir)
        self._export = export
        self._ready = False

    def report(self, health: Mapping[str, Any], fault: str | None) -> None:
        """`fault` is why the node is not doing its work, or None if it is."""
        status = Status(fault, health["problems"])
        if self._status_file is not None:
            try:
                self._status_file.write(status)
            except OSError as error:
                self.problems.note(f"cannot write the status file: {error.strerror}")
        if self._export is not None:
            self._export(health)
        # Neither waits for the broker, since restarting the node would not bring that back.
        systemd.notify(*(() if self._ready else ("READY=1",)), "WATCHDOG=1", f"STATUS={status}")
        self._ready = True

    def close(self) -> None:
        systemd.notify("STOPPING=1")
        if self._status_file is not None:
            self._status_file.close()


class InferenceWatch:
    """Notices reports that keep coming without being judged. An empty road needs no inference."""

    def __init__(self) -> None:
        self.inferred_s: float | None = None
        self._checked_s = time.monotonic()
        self._placed = 0
        self._unjudged_s = 0.0

    def note_inference(self) -> None:
        self.inferred_s, self._unjudged_s = time.monotonic(), 0.0

    def fault(self, placed: int, sample_s: float) -> str | None:
        """Call with each health message. `placed` is the running count of reports on the site's roads."""
        now_s = time.monotonic()
        if placed != self._placed:
            self._unjudged_s += min(now_s - self._checked_s, HEALTH_INTERVAL_S)
        self._placed, self._checked_s = placed, now_s
        if self._unjudged_s > sample_s + _INFERENCE_PATIENCE_S:
            return "reports are arriving, but no inference follows"
        return None


def age_s(monotonic_s: float | None) -> float | None:
    return None if monotonic_s is None else round(time.monotonic() - monotonic_s, 1)
