"""Each alert's life, from the messages that were heard of it."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from wayside_tools.dashboard.messages import AlertMessage, Segment

# For each site: weeks of a busy road.
MAX_STORIES = 200
# The first and the latest ones.
MAX_MESSAGES = 12
# An alert's cause moves by up to 100 m between messages, and a segment is up to 200 m long.
_NEAR_M = 300.0


@dataclass
class Story:
    # Each has its `since`.
    messages: list[AlertMessage]
    # "unsure" after a break in which its end may have been missed, and "lapsed" once that is known.
    phase: Literal["open", "unsure", "lapsed", "ended"]

    @property
    def since_s(self) -> float:
        return self.messages[0].since or 0.0

    @property
    def key(self) -> str:
        """A node without a state folder uses its ids again after a restart."""
        return f"{self.messages[0].id}@{self.since_s}"

    @property
    def over(self) -> bool:
        return self.phase in ("lapsed", "ended")

    @property
    def height(self) -> AlertMessage:
        """The latest of the surest messages. Those near the end describe the clearing, not the incident."""
        return max(reversed(self.messages), key=lambda one: (one.state != "end", one.confidence or 0))

    @property
    def links(self) -> list[str]:
        return sorted({link for message in self.messages for link in message.links})

    @property
    def longest_queue_m(self) -> float:
        return max(message.queue_length_m for message in self.messages)

    def end_s(self, site_time_s: float | None) -> float:
        """For one that is open, as far as it is known to have lasted."""
        return max(self.messages[-1].time, (site_time_s or 0.0) if self.phase == "open" else 0.0)

    def view(self, site_time_s: float | None) -> dict[str, Any]:
        shown = self.messages[-1]
        if self.over:
            shown = replace(self.height, kind=shown.kind, queue_length_m=self.longest_queue_m)
        return asdict(shown) | {
            "key": self.key,
            "phase": self.phase,
            "located": shown.located,
            "until": self.end_s(site_time_s),
            "messages": [asdict(message) for message in self.messages],
        }


class Stories:
    """One site's, in the order in which they were first heard."""

    def __init__(self) -> None:
        self._by_key: dict[str, Story] = {}

    def __iter__(self) -> Iterator[Story]:
        return iter(self._by_key.values())

    def get(self, key: str) -> Story | None:
        return self._by_key.get(key)

    def add(self, story: Story) -> Story:
        """Returns the one already known by its key, if there is one."""
        if story.key not in self._by_key and len(self._by_key) >= MAX_STORIES:
            del self._by_key[min(self, key=lambda one: not one.over).key]
        return self._by_key.setdefault(story.key, story)

    def hear(self, message: AlertMessage) -> Story:
        if message.since is None:
            earlier = [one.since_s for one in self if one.messages[0].id == message.id]
            since_s = earlier[-1] if earlier and message.state != "new" else message.time
            message = replace(message, since=min(since_s, message.time))
        story = self.add(Story([message], "open"))
        # After a broken connection a node sends its last few again, in order.
        before = [one for one in story.messages if one.time <= message.time]
        messages = [*(before[: before.index(message)] if message in before else before), message]
        story.messages = messages[:1] + messages[1:][1 - MAX_MESSAGES :]
        story.phase = "ended" if message.state == "end" else "open"
        return story

    def doubt(self) -> None:
        for story in self:
            if story.phase == "open":
                story.phase = "unsure"

    def settle(self, segments: Sequence[Segment]) -> bool:
        """Let the road say what became of the unsure ones. Returns whether it said anything."""
        unsure = [story for story in self if story.phase == "unsure" and story.height.located]
        for story in unsure:
            last = story.messages[-1]
            states = {
                one.state
                for one in segments
                if one.road == last.road and one.start_m - _NEAR_M <= last.position_m <= one.end_m + _NEAR_M
            }
            if "anomaly" in states:
                story.phase = "open"
            elif states and "unknown" not in states:
                story.phase = "lapsed"
        return any(story.phase != "unsure" for story in unsure)
