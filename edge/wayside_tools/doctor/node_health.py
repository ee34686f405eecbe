"""What a running node's own health messages say."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from wayside_edge.ingest.receive_clock import CLOCK_TOLERANCE_S
from wayside_edge.node.health import HEALTH_INTERVAL_S
from wayside_edge.site import Site
from wayside_tools.doctor.findings import Finding, duration, shortened
from wayside_tools.doctor.listening import Heard

# A working node reports at least once in this time.
_PATIENCE_S = 1.6 * HEALTH_INTERVAL_S
# Time for a message that the doctor has heard to show in the node's health.
_LAG_S = 2.0


def latest_health(heard: Sequence[Heard]) -> dict[str, Any]:
    """Empty if there is none that can be read."""
    try:
        health = json.loads(heard[-1].payload) if heard else {}
    except (ValueError, RecursionError):
        return {}
    return health if isinstance(health, dict) else {}


def check_node(
    site: Site, heard: Sequence[Heard], listened_s: float, input_times_s: Sequence[float]
) -> Iterator[Finding]:
    """`heard` is from the health topic, and `input_times_s` are when vehicle messages came."""
    if not heard:
        yield Finding("note", "node", "none has reported on this broker: start one with wayside run")
        return
    health = latest_health(heard)
    status, problems = health.get("status"), health.get("problems")
    why = "; ".join(map(shortened, problems[:5])) if isinstance(problems, list) else ""
    if status not in ("up", "degraded", "down"):
        yield Finding(
            "FAULT", "node", "the health topic holds what no node has sent: see who publishes there"
        )
    elif status == "down" and "time" in health:
        yield Finding("note", "node", "it has been stopped: start it with wayside run")
    elif status == "down":
        yield Finding("FAULT", "node", f"it is down ({why}): see its log, and start it again")
    elif heard[-1].retained and listened_s >= _PATIENCE_S:
        text = (
            f"it last said {status}, but has been silent for {duration(listened_s)}: see whether it has hung"
        )
        yield Finding("FAULT", "node", text)
    else:
        if status == "degraded":
            yield Finding("FAULT", "node", f"it is degraded: {why}")
        else:
            yield Finding("ok", "node", f"it is up{_model(health)}")
        yield from _compare(site, health, heard[-1], input_times_s)


def _model(health: dict[str, Any]) -> str:
    match health.get("model"):
        case {"method": str(method), "version": int(version)}:
            return shortened(f", with the {method} model of version {version}")
    return ""


def _compare(
    site: Site, health: dict[str, Any], heard: Heard, input_times_s: Sequence[float]
) -> Iterator[Finding]:
    if isinstance(placed := health.get("placed"), dict) and set(placed) != {road.id for road in site.roads}:
        text = f"it watches other roads ({shortened(', '.join(placed))}): restart it with this site file"
        yield Finding("FAULT", "node", text)
    if heard.retained:
        return
    if type(time_s := health.get("time")) is float and abs(time_s - heard.received_s) > CLOCK_TOLERANCE_S:
        side = "ahead of" if time_s > heard.received_s else "behind"
        text = f"its clock is {duration(time_s - heard.received_s)} {side} this machine's: set both by NTP"
        yield Finding("FAULT", "node", text)
    due_s = [heard.received_s - at_s for at_s in input_times_s if at_s < heard.received_s - _LAG_S]
    age_s, uptime_s = health.get("last_input_age_s", 0.0), health.get("uptime_s")
    was_listening = bool(due_s) and type(uptime_s) is float and uptime_s > min(due_s) + _LAG_S
    if was_listening and (age_s is None or (type(age_s) is float and age_s > min(due_s) + _LAG_S)):
        text = (
            "it does not get the messages that arrive here: restart it with this site file, and check its ACL"
        )
        yield Finding("FAULT", "node", text)
