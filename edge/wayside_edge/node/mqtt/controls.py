"""Control messages: sites, models and the like, which the loop reads one by one, with their topics."""

import re
import threading
from collections import deque
from collections.abc import Iterable
from typing import Literal, NamedTuple

from wayside_edge.models.bundle import MAX_SIGNED_BYTES, TOO_LARGE

# A broker hands over the retained announcements of all its sites at once.
_MAX_MESSAGES = 1024
# Room for a few of the largest bundles.
_MAX_BYTES = 3 * MAX_SIGNED_BYTES


def control_topic(site_name: str, level: Literal["site", "model", "deploy"]) -> str:
    """The name "+" gives a filter for all sites."""
    return f"wayside/{site_name}/{level}"


def deploy_topic(site_name: str, link_method: str | None = None) -> str:
    """A broker retains one message a topic, so each link method has its own."""
    return control_topic(site_name, "deploy") + ("" if link_method is None else f"/{link_method}")


def corridor_topic(site_name: str, neighbour: str) -> str:
    return f"wayside/{site_name}/corridor/{neighbour}"


# No site's control messages are vehicle input, however wide the node's filters are.
CONTROL_FILTERS = (
    control_topic("+", "site"),
    control_topic("+", "model") + "/#",
    deploy_topic("+", "#"),
    corridor_topic("+", "+"),
)


class ControlMessage(NamedTuple):
    topic: str
    # Empty when a retained topic is cleared.
    payload: bytes


class ControlQueue:
    """When it is full the oldest message goes, since these topics hold states and the latest counts."""

    def __init__(self) -> None:
        self.dropped = 0
        self._messages: deque[ControlMessage] = deque()
        self._size_bytes = 0
        self._lock = threading.Lock()

    def put(self, topic: str, payload: bytes) -> bool:
        """Returns whether the queue was empty."""
        payload = payload if len(payload) <= MAX_SIGNED_BYTES else TOO_LARGE
        with self._lock:
            was_empty = not self._messages
            self._messages.append(ControlMessage(topic, payload))
            self._size_bytes += len(payload)
            while len(self._messages) > _MAX_MESSAGES or self._size_bytes > _MAX_BYTES:
                self._size_bytes -= len(self._messages.popleft().payload)
                self.dropped += 1
        return was_empty

    def take(self) -> list[ControlMessage]:
        with self._lock:
            messages = list(self._messages)
            self._messages.clear()
            self._size_bytes = 0
        return messages


def filters_pattern(topic_filters: Iterable[str]) -> re.Pattern[str]:
    """Matches the topics of any of these MQTT filters, cheaply enough to try on every message.

    >>> [bool(filters_pattern(["a/+/#"]).fullmatch(topic)) for topic in ("a/b", "a/b/c/d", "a", "ab/c")]
    [True, True, False, False]
    """
    patterns = (
        re.escape(topic_filter).replace(r"\+", "[^/]*").replace(r"/\#", "(?:/.*)?").replace(r"\#", ".*")
        for topic_filter in topic_filters
    )
    return re.compile("|".join(patterns) or "(?!)", re.DOTALL)
