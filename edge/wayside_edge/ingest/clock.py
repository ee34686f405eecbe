"""The one interface to a feed's time, and its two implementations by name."""

from collections.abc import Callable
from typing import ClassVar, Literal, Protocol

from wayside_edge.arrays import Floats, Ints
from wayside_edge.ingest.message_clock import MessageClock
from wayside_edge.ingest.receive_clock import ReceiveClock
from wayside_edge.ingest.reports import Reports

ClockName = Literal["receive", "message"]


class Clock(Protocol):
    """It never reads the machine's time. That is passed in as `now_s`."""

    name: ClassVar[str]
    # Whether the senders wait for the node, as a harness does. Nothing then needs to be shed or dropped.
    paced: ClassVar[bool]
    # The time up to which the pipeline may close its ticks; None until it is known.
    time_s: float | None
    # Reports that were not passed on, for the caller to collect and reset.
    late: int
    ahead: int

    def update(self, now_s: float) -> None:
        """Call before each batch, even an empty one."""

    def date(self, reports: Reports, wrap_s: Floats, message: Ints, received_s: Floats) -> Reports:
        """The reports to use now, in Unix time. `message` is the running number of each one's message."""

    def flush(self) -> None:
        """Call when the feed has gone idle."""

    def follow_jump(self, step_s: float) -> bool:
        """The machine's time has jumped. Returns whether this clock jumps with it."""

    def until_tick_s(self, now_s: float) -> float:
        """How soon a tick ends if no message comes."""


# Each takes the site's late window.
CLOCKS: dict[ClockName, Callable[[float], Clock]] = {"receive": ReceiveClock, "message": MessageClock}
