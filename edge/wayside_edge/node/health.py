"""What is wrong with the node at present."""

import logging
import threading
import time

log = logging.getLogger(__name__)

# The broker holds this from the moment of connecting, so it cannot carry counts.
LAST_WILL = {"status": "down", "problems": ["the node's connection ended without a goodbye"]}
# Longer than the minute between saves, so that a failing disk reads as one unbroken problem.
_PROBLEM_HOLD_S = 90.0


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

    def current(self) -> list[str]:
        since_s = time.monotonic() - _PROBLEM_HOLD_S
        with self._lock:
            self._noted_s = {problem: at_s for problem, at_s in self._noted_s.items() if at_s > since_s}
            return list(self._noted_s)
