"""What drivers are warned of, and where: each alert's cause, or the tail of its queue while there is one."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.claims import Claim
from wayside_edge.alerts.warnings.queues import REACH_M, Queue, find_queues
from wayside_edge.detectors.interface import EVENTS
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.segments import Segments

# A DENM's sequence number has 16 bits. Alerts count up from 1. The top block is for queues without an alert,
# and the one below it for neighbours' wrong-way drivers.
NUMBERS, _BLOCK = 1 << 16, 1 << 10
# Half a minute at motorway speed. A wrong-way driver closes in twice as fast.
WARNED_OVER_M, WRONG_WAY_WARNED_OVER_M = 1000.0, 2000.0
# One standing vehicle fills a segment, so a queue that no detector vouches for needs two...
_MIN_QUEUE_SEGMENTS = 2
# ...and, without an alert, must outlast one vehicle's hard braking.
DAILY_QUEUE_AFTER_S = 30.0
# A model lets go of a cause that has gone within this time, however few vehicles pass.
CAUSE_IN_DOUBT_S = 600.0


class Danger(Enum):
    WRONG_WAY = auto()
    END_OF_QUEUE = auto()
    # A queue that reaches out of the site, so that its end is not known.
    JAM = auto()
    CRASH = auto()
    STOPPED_VEHICLE = auto()
    OBSTACLE = auto()
    GROWING_JAM = auto()
    SLOW_TRAFFIC = auto()


_BY_CAUSE: dict[str | None, Danger] = {
    "wrong_way": Danger.WRONG_WAY,
    "crash": Danger.CRASH,
    "stopped_vehicle": Danger.STOPPED_VEHICLE,
    "blocked_lane": Danger.OBSTACLE,
}


@dataclass(frozen=True)
class DriverWarning:
    danger: Danger
    road: str
    position_m: float
    # It rests on an alert that has lasted until its classification, or on a vehicle's own word.
    confirmed: bool


@dataclass
class _Subject:
    """An alert, a queue that has outlasted its alert, or a queue that never had one."""

    alert: Alert | None = None
    queue: Queue | None = None
    # When its last queue was last seen.
    queued_s: float | None = None
    # A queue without an alert is watched for a while before anyone is warned.
    announced: bool = False


class WarningChooser:
    def __init__(self, segments: Segments, daily_queues: bool) -> None:
        self._segments, self._daily_queues = segments, daily_queues
        self._roads = {road.id: number for number, road in enumerate(segments.site.roads)}
        self._subjects: dict[int, _Subject] = {}
        self._queues_numbered = 0

    def choose(
        self, open_alerts: Sequence[Alert], claims: Sequence[Claim], conditions: Conditions, time_s: float
    ) -> dict[int, DriverWarning]:
        """All warnings that hold now, by a number that each keeps through its life.

        `claims` are the alerts of neighbouring sites, whose queues and wrong-way drivers can reach this one.
        """
        queues = find_queues(self._segments, conditions, time_s)
        self._take_alerts(open_alerts)
        for subject in self._subjects.values():
            self._follow_queue(subject, queues, conditions, time_s)
        for queue in queues:
            if self._daily_queues or any(
                queue.touches(one.road, one.tail_m, one.position_m) for one in claims
            ):
                self._take_queue(queue)
        self._drop_needless()
        warnings = {number: self._warning(subject, time_s) for number, subject in self._subjects.items()}
        return self._wrong_way_warnings(claims) | {number: one for number, one in warnings.items() if one}

    def _take_alerts(self, open_alerts: Sequence[Alert]) -> None:
        for subject in self._subjects.values():
            subject.alert = None
        # A link without a place is on no road.
        for alert in (alert for alert in open_alerts if alert.located and alert.road in self._roads):
            # The count that ends an alert's id is saved with it, so the number outlasts a restart.
            number = int(alert.id.rpartition("-")[2]) % NUMBERS
            if alert.doubted:
                self._subjects.pop(number, None)
            else:
                subject = self._subjects.setdefault(number, _Subject())
                subject.alert, subject.announced = alert, True

    def _follow_queue(
        self, subject: _Subject, queues: list[Queue], conditions: Conditions, time_s: float
    ) -> None:
        alert, queue = subject.alert, subject.queue
        if queue is not None:
            heard = self._heard(conditions, queue.road, queue.tail_m, queue.head_m)
            queue = queue.followed(queues, heard, time_s)
        # One that is not yet announced must be seen without a break.
        if queue is not None and not subject.announced and queue.seen_s != time_s:
            queue = None
        if alert is not None and alert.cause == "wrong_way":
            queue = None
        elif alert is not None and queue is None:
            queue = self._queue_behind(alert, queues, conditions, time_s)
        subject.queue = queue
        if queue is not None:
            subject.queued_s = queue.seen_s
            subject.announced |= abs(time_s - queue.since_s) >= DAILY_QUEUE_AFTER_S

    def _queue_behind(
        self, alert: Alert, queues: list[Queue], conditions: Conditions, time_s: float
    ) -> Queue | None:
        at_m, told_m = alert.position_m, alert.queue_tail_m
        for queue in queues:
            behind = queue.tail_m < at_m and queue.touches(alert.road, at_m, at_m)
            if behind and (told_m is not None or self._is_long(queue)):
                return queue
        # The alert's own word is up to 30 s or 200 m old, so it serves only where nothing is heard.
        if told_m is not None and not self._heard(conditions, alert.road, told_m, at_m):
            return Queue(alert.road, max(told_m, 0), at_m, time_s, time_s)
        return None

    def _take_queue(self, queue: Queue) -> None:
        known = (subject.queue for subject in self._subjects.values())
        is_new = not any(one and one.touches(queue.road, queue.tail_m, queue.head_m) for one in known)
        if is_new and self._is_long(queue):
            self._subjects.setdefault(NUMBERS - 1 - self._queues_numbered % _BLOCK, _Subject(queue=queue))
            self._queues_numbered += 1

    def _drop_needless(self) -> None:
        """Without an alert, a subject needs a queue whose tail no other warning marks."""
        tails = set()
        for number, subject in sorted(self._subjects.items(), key=lambda item: item[1].alert is None):
            tail = subject.queue and (subject.queue.road, subject.queue.tail_m)
            if subject.alert is None and (tail is None or tail in tails):
                del self._subjects[number]
            elif subject.announced:
                tails.add(tail)

    def _warning(self, subject: _Subject, time_s: float) -> DriverWarning | None:
        alert, queue = subject.alert, subject.queue
        first_hand = alert is not None and EVENTS in alert.detectors
        confirmed = alert is None or first_hand or alert.kind != "unclassified"
        if queue is not None:
            if alert is None and (not subject.announced or self._in_zone(queue)):
                return None
            # Drivers meet the tail first, perhaps kilometres before the cause.
            danger = Danger.END_OF_QUEUE if queue.tail_m > 0 else Danger.JAM
            return DriverWarning(danger, queue.road, queue.tail_m, confirmed)
        assert alert is not None
        if alert.position_m < -REACH_M:
            # It has moved into the site upstream, and whoever is on this road has passed it.
            return None
        danger = Danger.GROWING_JAM if alert.kind == "precursor" else Danger.SLOW_TRAFFIC
        danger = _BY_CAUSE.get(alert.cause, danger)
        # A queue mostly dissolves because its cause has gone, while the alert still names that cause.
        if (
            not first_hand
            and subject.queued_s is not None
            and abs(time_s - subject.queued_s) < CAUSE_IN_DOUBT_S
        ):
            danger = Danger.SLOW_TRAFFIC
        return DriverWarning(danger, alert.road, alert.position_m, confirmed)

    def _wrong_way_warnings(self, claims: Sequence[Claim]) -> dict[int, DriverWarning]:
        """One that is still beyond the road's end is announced at that end."""
        warnings = {}
        for claim in claims:
            length_m = self._segments.centerlines[self._roads[claim.road]].length_m
            if (
                claim.alert_id
                and claim.cause == "wrong_way"
                and 0 <= claim.position_m <= length_m + WRONG_WAY_WARNED_OVER_M
            ):
                number = NUMBERS - 1 - _BLOCK - zlib.crc32(claim.alert_id.encode()) % _BLOCK
                warnings[number] = DriverWarning(
                    Danger.WRONG_WAY, claim.road, min(claim.position_m, length_m), True
                )
        return warnings

    def _heard(self, conditions: Conditions, road: str, from_m: float, to_m: float) -> bool:
        return bool(conditions.known[self._segments.span(self._roads[road], from_m, to_m)].any())

    def _is_long(self, queue: Queue) -> bool:
        segment_m = self._segments.length_m[self._segments.road_first[self._roads[queue.road]]]
        return bool(round((queue.head_m - queue.tail_m) / segment_m) >= _MIN_QUEUE_SEGMENTS)

    def _in_zone(self, queue: Queue) -> bool:
        """Drivers expect to stop at a signal or among parked cars, until the queue grows out of the zone."""
        zones = self._segments.site.zones
        return any(zone.road == queue.road and zone.start_m <= queue.tail_m < zone.end_m for zone in zones)
