"""Which alerts may stay quiet, and which come first."""

from collections.abc import Sequence

from wayside_tools.dashboard.alert_record import CRITICAL, MINOR, AlertRecord, severity
from wayside_tools.dashboard.roadworks.work_zone import WorkZone


def quiet_reason(cause: str | None, works: Sequence[WorkZone], muted: bool) -> str | None:
    """Why an alert makes no sound: "roadworks" or "muted". Nothing silences a crash or a wrong-way driver."""
    if severity(cause) >= CRITICAL:
        return None
    # A lane that the works have closed looks like any blocked lane.
    if any(severity(cause) == MINOR or (cause == "blocked_lane" and zone.closes_lanes) for zone in works):
        return "roadworks"
    return "muted" if muted else None


def urgent_first(record: AlertRecord, quiet: str | None) -> tuple[float, ...]:
    """A key to sort by. A queue's length is left out, or the list would shuffle under the pointer."""
    last = record.last
    set_back = quiet is not None or record.verdict == "wrong"
    queued = last.kind == "precursor"
    return set_back, -severity(last.cause), last.doubted, record.acknowledged, not queued, record.since_s
