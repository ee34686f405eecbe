"""The one wiring from payloads to alerts: decode, admit, add, advance."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any, TypeVar

from wayside_edge.ingest.admission import Admission
from wayside_edge.ingest.intake import Intake
from wayside_edge.ingest.reports import Reports

Result = TypeVar("Result")


class Feed:
    """The roadside node, the node in a vehicle and the API each have one. It has no sockets."""

    def __init__(self, intake: Intake, add: Callable[[Reports], None]) -> None:
        """`add` is given the reports that are admitted."""
        self.intake, self.clock, self.admission, self._add = intake, intake.clock, Admission(), add

    def receive(self, messages: Sequence[tuple[float, bytes]], now_s: float) -> Reports:
        """Takes (receive time, payload) pairs, and returns the reports that it has added."""
        reports = self.intake.take(messages, now_s, self.admission.wanted if self._is_hurried() else None)
        if len(reports := self.admission.admit(reports, self.clock.time_s or 0.0)):
            self._add(reports)
        return reports

    def update(
        self, messages: Sequence[tuple[float, bytes]], now_s: float, advance: Callable[[float | None], Result]
    ) -> Result:
        """As `receive`, then `advance` with the clock's time. A vehicle advances as it moves instead."""
        self.receive(messages, now_s)
        return advance(self.clock.time_s)

    def counts(self) -> dict[str, Any]:
        counts = asdict(self.intake.counts)
        return counts | {"shed": counts["shed"] + self.admission.shed}

    def _is_hurried(self) -> bool:
        """Whether to judge senders before decoding their messages."""
        return False
