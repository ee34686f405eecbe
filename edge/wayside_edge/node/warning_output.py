"""The node's warnings to drivers, on their way to the V2X stack."""

import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from math import inf

from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.warnings.formats import WarningFormat
from wayside_edge.alerts.warnings.meaning import DriverWarning, WarningChooser
from wayside_edge.alerts.warnings.schedule import Schedule, is_dateable
from wayside_edge.node.health import Problems
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import WarningSettings
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.monitor import Tick

# Each edition is repeated some twenty times, and encoded once.
_KEPT_ENCODED = 64

# Sends a payload on a topic if it can at once. If not, the next repetition makes up for it.
Broadcast = Callable[[str, bytes], bool]


class _Channel:
    def __init__(self, settings: WarningSettings, pipeline: Pipeline) -> None:
        segments = pipeline.monitor.segments
        wire_format = WarningFormat(settings, segments.site)
        self.topic_filters = wire_format.topic_filters
        self.encode = lru_cache(_KEPT_ENCODED)(wire_format.encode)
        self.chooser, self.schedule = WarningChooser(segments, settings.daily_queues), Schedule()
        self.warnings: dict[int, DriverWarning] = {}


class WarningOutput:
    """Does nothing unless the site turns DENMs or TIMs on."""

    def __init__(self, pipeline: Pipeline, problems: Problems) -> None:
        self._pipeline, self._problems = pipeline, problems
        site = pipeline.monitor.segments.site
        settings = {"denms_sent": site.denm, "tims_sent": site.tim}
        # As in health.
        self.counts = dict.fromkeys(settings, 0)
        self._channels = {count: _Channel(one, pipeline) for count, one in settings.items() if one}
        self.topic_filters = [topic for one in self._channels.values() for topic in one.topic_filters]
        self._started = False

    @property
    def due_s(self) -> float:
        """The monotonic time by which to call `update` again."""
        return min((channel.schedule.due_s for channel in self._channels.values()), default=inf)

    def follow(self, tick: Tick, broadcast: Broadcast) -> None:
        """Call it with each tick as it closes, so that a fast feed skips no warning."""
        if self._channels:
            self._choose(tick.conditions, tick.end_s)
            self._send(tick.end_s, broadcast)

    def update(self, news: Sequence[Alert], time_s: float, broadcast: Broadcast) -> None:
        """Repeats the warnings, and takes in alerts that came between ticks or from before a restart."""
        if self._channels and (news or not self._started):
            self._choose(self._pipeline.monitor.conditions(), time_s)
        self._send(time_s, broadcast)

    def _choose(self, conditions: Conditions, time_s: float) -> None:
        self._started, alerts = True, self._pipeline.alerts
        for channel in self._channels.values():
            channel.warnings = channel.chooser.choose(alerts.open_alerts(), alerts.claims, conditions, time_s)

    def _send(self, time_s: float, broadcast: Broadcast) -> None:
        if self._channels and not is_dateable(time_s):
            self._problems.note("the clock is outside ITS time, which starts in 2004: drivers get no warning")
        for count, channel in self._channels.items():
            for edition in channel.schedule.update(channel.warnings, time_s, time.monotonic()):
                self.counts[count] += broadcast(*channel.encode(edition))
