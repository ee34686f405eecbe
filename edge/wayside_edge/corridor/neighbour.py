"""One neighbour: its site, its messages in the order of their ticks, and whether it is in step."""

from collections import deque

from wayside_edge.corridor.messages import Message, decode
from wayside_edge.errors import InputError
from wayside_edge.ingest.ticks import TICK_S
from wayside_edge.site import Site
from wayside_edge.traffic.tallies import TALLIES

# What it said this long ago no longer holds, and this node carries on alone.
LATE_AFTER_S = 30.0
LATE_AFTER_TICKS = round(LATE_AFTER_S / TICK_S)
# Ten minutes, for a neighbour that a harness feeds faster.
_MAX_WAITING = 120


class Neighbour:
    def __init__(self, name: str) -> None:
        self.name = name
        self.site: Site | None = None
        # The tick of the last message to arrive.
        self.reached: int | None = None
        # The last message to be taken, while it holds.
        self.current: Message | None = None
        self.received_bytes = self.sent_bytes = 0
        self._waiting: deque[Message] = deque(maxlen=_MAX_WAITING)
        self._fault: str | None = None

    def hear(self, payload: bytes) -> None:
        self.received_bytes += len(payload)
        try:
            message = decode(payload)
        except InputError as error:
            self._fault = f"its last message {error}"
            return
        if self.reached is not None and message.tick <= self.reached:
            # A broker can deliver a message twice. A larger step is the neighbour's clock.
            if message.tick > self.reached - LATE_AFTER_TICKS:
                return
            self._waiting.clear()
        self._fault, self.reached = None, message.tick
        self._waiting.append(message)

    def take(self, tick: int) -> list[Message]:
        """The messages from before this tick that still hold. One for the same tick may not have come yet."""
        due = []
        while self._waiting and self._waiting[0].tick < tick:
            due.append(self._waiting.popleft())
        last = due[-1] if due else self.current
        self.current = last if last is not None and 0 < tick - last.tick <= LATE_AFTER_TICKS else None
        return [message for message in due if tick - message.tick <= LATE_AFTER_TICKS]

    def state(self, tick: int | None, joined: bool) -> tuple[str, str | None]:
        """A word for it, and what is wrong."""
        if self.site is None:
            return "down", "its site has not been announced on this broker"
        if not joined:
            return "apart", "none of its roads continues one of this site's"
        if self._fault is not None or self.reached is None:
            return (
                "down",
                self._fault or "it has sent nothing: is it running, and does it name this site too?",
            )
        if tick is not None and abs(tick - self.reached) > LATE_AFTER_TICKS:
            if self.reached > tick:
                return "late", f"its clock is over {LATE_AFTER_S:.0f} s ahead"
            return "late", f"it is down, or over {LATE_AFTER_S:.0f} s late"
        if self.current is not None and self.current.tally_count != TALLIES:
            return "up", "it runs another version of Wayside, so only alerts and queues are shared"
        return "up", None
