"""A node's list of its open alerts, which can overtake their messages and so waits for them."""

from dataclasses import dataclass, field

from wayside_edge.ingest.formats.json_fields import Document
from wayside_tools.dashboard.messages import AlertMessage

# The messages get this long to arrive before an alert that the list lacks is taken to be over.
LIST_GRACE_S = 3.0
# Those that the broker has held come one close behind the other.
_SETTLED_S = 1.0


@dataclass
class AlertList:
    alerts: list[tuple[AlertMessage, Document]]
    # Monotonic: when it came, or the last message that it had overtaken.
    heard_s: float
    # It was retained, and its alerts have yet to be shown.
    unseen: bool = False
    # The ids of the alerts that have had a message since, and so are newer than the list.
    newer: set[str] = field(default_factory=set)

    def note(self, message: AlertMessage, now_s: float) -> None:
        self.newer.add(message.id)
        if any(message.time <= listed.time for listed, _ in self.alerts):
            self.heard_s = now_s

    def is_settled(self, now_s: float) -> bool:
        return now_s >= self.heard_s + _SETTLED_S

    def is_due(self, now_s: float) -> bool:
        return now_s >= self.heard_s + LIST_GRACE_S
