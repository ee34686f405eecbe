"""The life of each alert's DENM: new, updated, repeated, renewed and cancelled."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.warnings.meaning import position_of, situation_of
from wayside_edge.alerts.warnings.message import SEQUENCE_BITS, TIME_BITS, UNITS_PER_DEGREE, VALIDITY_S, Denm
from wayside_edge.ingest.formats.cam import ITS_EPOCH_UNIX_MS
from wayside_edge.site import Site
from wayside_edge.site.centerline import Centerline

# A vehicle that comes into range drives some 30 m before it hears the warning.
REPEAT_S = 1.0
# A receiver may miss one renewal altogether and still hold a valid warning.
RENEW_S = VALIDITY_S / 3
# Receivers take only a later reference time for news. Vanetza-NAP's rounding can lose a millisecond.
_REFERENCE_STEP_MS = 10


@dataclass
class _Event:
    alert: Alert
    # None for an alert from before a restart, until the time is known.
    denm: Denm | None = None
    # Both monotonic.
    expires_s: float = inf
    repeat_s: float = inf


def has_its_time(time_s: float) -> bool:
    """False for the 1970 of a board that has not set its clock yet."""
    # The year 2143 is left out of the range, so that later reference times fit too.
    return 0 <= _its_ms(time_s) < (1 << TIME_BITS) - 365 * 86_400_000


class DenmSchedule:
    def __init__(self, site: Site, station_id: int, open_alerts: Iterable[Alert] = ()) -> None:
        self._station_id = station_id
        self._roads = {road.id: Centerline(road) for road in site.roads}
        self._events = {alert.id: _Event(alert) for alert in open_alerts}

    @property
    def due_s(self) -> float:
        """The monotonic time of the next repetition."""
        return min((event.repeat_s for event in self._events.values()), default=inf)

    def update(self, alerts: Iterable[Alert], time_s: float, monotonic_s: float) -> list[Denm]:
        """What to send now. `time_s` is the Unix time by the pipeline's clock, which may jump or stop."""
        denms = []
        for alert in alerts:
            event = self._events.setdefault(alert.id, _Event(alert))
            event.alert = alert
            denms += self._issue(event, time_s, monotonic_s)
        for event in list(self._events.values()):
            age_s = inf if event.denm is None else abs(_its_ms(time_s) - event.denm.detection_ms) / 1000
            if event.alert.state != "end" and age_s >= RENEW_S:
                denms += self._issue(event, time_s, monotonic_s)
            elif event.denm is None or age_s >= VALIDITY_S or monotonic_s >= event.expires_s:
                event.repeat_s = inf
                if event.alert.state == "end":
                    del self._events[event.alert.id]
            elif monotonic_s >= event.repeat_s:
                event.repeat_s = monotonic_s + REPEAT_S
                denms.append(event.denm)
        return denms

    def _issue(self, event: _Event, time_s: float, monotonic_s: float) -> list[Denm]:
        if not has_its_time(time_s):
            event.repeat_s = inf
            return []
        alert, last, now_ms = event.alert, event.denm, _its_ms(time_s)
        if last is not None and alert.state == "end":
            # It must reach those who were warned, and Orange routes by position.
            latitude, longitude = last.latitude, last.longitude
        else:
            position = position_of(alert, self._roads.get(alert.road))
            latitude, longitude = (round(degrees * UNITS_PER_DEGREE) for degrees in position)
        event.denm = Denm(
            station_id=self._station_id,
            # The count that ends an alert's id is saved with it, so this outlasts a restart.
            sequence_number=int(alert.id.rpartition("-")[2]) % (1 << SEQUENCE_BITS),
            # Validity counts from here, so a renewal is a new detection.
            detection_ms=now_ms,
            reference_ms=now_ms if last is None else max(now_ms, last.reference_ms + _REFERENCE_STEP_MS),
            latitude=latitude,
            longitude=longitude,
            situation=None if alert.state == "end" else situation_of(alert),
        )
        event.expires_s, event.repeat_s = monotonic_s + VALIDITY_S, monotonic_s + REPEAT_S
        return [event.denm]


def _its_ms(time_s: float) -> int:
    return round(time_s * 1000) - ITS_EPOCH_UNIX_MS
