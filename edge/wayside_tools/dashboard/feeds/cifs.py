"""Waze's Closure and Incident Feed Specification, version 2."""

from xml.etree.ElementTree import Element, tostring

from wayside_tools.dashboard.feeds.content import FeedAlert, FeedContent, add, xml_time

_SUBTYPES = {
    "stopped_vehicle": "HAZARD_ON_ROAD_CAR_STOPPED",
    "blocked_lane": "HAZARD_ON_ROAD_LANE_CLOSED",
}
# The end moves on while the node is heard, so the alert of a dead node runs out by itself.
_VALID_S = 900
# The schema's least lengths.
_ID_CHARS, _STREET_CHARS = 3, 2


def write_cifs(content: FeedContent) -> bytes:
    root = Element("incidents", timestamp=xml_time(content.time_s))
    for alert in (one for one in content.alerts if one.line):
        incident = add(root, "incident", attributes={"id": alert.message.id.ljust(_ID_CHARS, "_")})
        if alert.message.cause == "crash":
            add(incident, "type", "ACCIDENT")
        else:
            add(incident, "type", _subtype(alert).partition("_")[0])
            add(incident, "subtype", _subtype(alert))
        add(incident, "description", alert.description)
        add(
            incident, "street", alert.street if len(alert.street) >= _STREET_CHARS else f"Road {alert.street}"
        )
        add(incident, "polyline", " ".join(f"{lat:.6f} {lon:.6f}" for lat, lon in alert.line))
        add(incident, "direction", "ONE_DIRECTION")
        add(incident, "starttime", xml_time(alert.since_s))
        add(incident, "updatetime", xml_time(alert.message.time))
        add(incident, "endtime", xml_time(alert.until_s + _VALID_S))
    return bytes(tostring(root, "utf-8", xml_declaration=True))


def _subtype(alert: FeedAlert) -> str:
    message = alert.message
    if alert.quiet == "roadworks":
        return "HAZARD_ON_ROAD_CONSTRUCTION"
    if message.cause in ("slowdown", None):
        return "JAM_HEAVY_TRAFFIC" if message.queue_length_m > 0 else "JAM_MODERATE_TRAFFIC"
    return _SUBTYPES.get(message.cause or "", "HAZARD_ON_ROAD")
