"""The node's DENMs on their way to the V2X stack."""

import time
from collections.abc import Callable, Iterable
from math import inf

from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.warnings.formats import DenmFormat
from wayside_edge.alerts.warnings.schedule import DenmSchedule, has_its_time
from wayside_edge.node.health import Problems
from wayside_edge.site import Site


class DenmOutput:
    """Does nothing unless the site turns DENMs on."""

    def __init__(self, site: Site, open_alerts: Iterable[Alert], problems: Problems) -> None:
        self.sent = 0
        self.topic_filters: list[str] = []
        self._problems = problems
        self._schedule: DenmSchedule | None = None
        if site.denm is not None:
            self._format = DenmFormat(site.denm, site.name)
            self._schedule = DenmSchedule(site, site.denm.station_id, _located(open_alerts))
            self.topic_filters = self._format.topic_filters

    @property
    def due_s(self) -> float:
        """The monotonic time by which to call `update` again."""
        return inf if self._schedule is None else self._schedule.due_s

    def update(self, alerts: Iterable[Alert], time_s: float, broadcast: Callable[[str, bytes], bool]) -> None:
        """What `broadcast` cannot send is dropped: the next repetition makes up for it."""
        if self._schedule is None:
            return
        if not has_its_time(time_s):
            self._problems.note("the clock is outside ITS time, which starts in 2004: no DENM can be sent")
        for denm in self._schedule.update(_located(alerts), time_s, time.monotonic()):
            self.sent += broadcast(*self._format.encode(denm))


def _located(alerts: Iterable[Alert]) -> list[Alert]:
    """A driver cannot be warned of a link that has no place."""
    return [alert for alert in alerts if alert.located]
