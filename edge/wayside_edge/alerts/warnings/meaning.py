"""What a DENM says about an alert, and where it puts it."""

from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.warnings.message import Cause, Situation
from wayside_edge.site.centerline import Centerline

_UNSPECIFIED = 0
_JAM_GROWING, _JAM = 2, 5
# An alert's confidence is no probability, so only whether it has lasted until its classification counts.
# Both are low, as nothing has seen the event itself.
_UNCLASSIFIED_QUALITY, _CLASSIFIED_QUALITY = 1, 3


def situation_of(alert: Alert) -> Situation:
    quality = _UNCLASSIFIED_QUALITY if alert.kind == "unclassified" else _CLASSIFIED_QUALITY
    return Situation(*_cause_of(alert), quality)


def position_of(alert: Alert, road: Centerline | None) -> tuple[float, float]:
    """Drivers meet a queue's tail first, perhaps kilometres before its cause.

    `road` is None if it has been taken out of the site file.
    """
    if alert.queue_tail_m is None or road is None:
        return alert.lat, alert.lon
    return road.locate(alert.queue_tail_m)


def _cause_of(alert: Alert) -> tuple[Cause, int]:
    if alert.queue_tail_m == 0:
        # The queue reaches out of the site, so its end is not known.
        return Cause.TRAFFIC_CONDITION, _JAM
    if alert.queue_tail_m is not None:
        return Cause.DANGEROUS_END_OF_QUEUE, _UNSPECIFIED
    if alert.cause == "stopped_vehicle":
        return Cause.STATIONARY_VEHICLE, _UNSPECIFIED
    if alert.cause == "blocked_lane":
        return Cause.OBSTACLE_ON_THE_ROAD, _UNSPECIFIED
    return Cause.TRAFFIC_CONDITION, _JAM_GROWING if alert.kind == "precursor" else _UNSPECIFIED
