"""DATEX II version 3: a situation for each alert, with a record for its cause and one for its queue."""

from xml.etree.ElementTree import Element, tostring

from wayside_tools.dashboard.feeds.content import FeedAlert, FeedContent, add, xml_time

_SCHEMAS = {"d2": "d2Payload", "com": "common", "sit": "situation", "loc": "locationReferencing"}
# By cause: the record's type, and the element and value that say more.
_RECORDS = {
    "crash": ("Accident", "accidentType", "accident"),
    "wrong_way": ("VehicleObstruction", "vehicleObstructionType", "vehicleOnWrongCarriageway"),
    "stopped_vehicle": ("VehicleObstruction", "vehicleObstructionType", "vehicleInDifficulty"),
    "blocked_lane": ("GeneralObstruction", "obstructionType", "obstructionOnTheRoad"),
}


def write_datex(content: FeedContent) -> bytes:
    attributes = {f"xmlns:{prefix}": f"http://datex2.eu/schema/3/{name}" for prefix, name in _SCHEMAS.items()}
    attributes["xmlns:xsi"] = "http://www.w3.org/2001/XMLSchema-instance"
    attributes |= {"xsi:type": "sit:SituationPublication", "lang": "en", "modelBaseVersion": "3"}
    root = Element("d2:payload", attributes)
    add(root, "com:publicationTime", xml_time(content.time_s))
    creator = add(root, "com:publicationCreator")
    add(creator, "com:country", content.publisher[0])
    add(creator, "com:nationalIdentifier", content.publisher[1])
    for alert in content.alerts:
        _add_situation(root, alert)
    return bytes(tostring(root, "utf-8", xml_declaration=True))


def _add_situation(root: Element, alert: FeedAlert) -> None:
    message = alert.message
    situation = add(root, "sit:situation", attributes={"id": message.id})
    add(situation, "sit:headerInformation/com:informationStatus", "real")
    if cause := _RECORDS.get(message.cause or ""):
        record = _add_record(situation, alert, cause[0], "cause")
        if message.cause == "blocked_lane":
            add(record, "sit:trafficConstrictionType", "lanesBlocked")
        add(record, f"sit:{cause[1]}", cause[2])
    if message.queue_length_m > 0:
        record = _add_record(situation, alert, "AbnormalTraffic", "traffic")
        add(record, "sit:abnormalTrafficType", "queuingTraffic")
        add(record, "sit:queueLength", round(message.queue_length_m))
    elif not cause:
        kind = "slowTraffic" if message.cause == "slowdown" else "unspecifiedAbnormalTraffic"
        add(_add_record(situation, alert, "AbnormalTraffic", "traffic"), "sit:abnormalTrafficType", kind)


def _add_record(situation: Element, alert: FeedAlert, kind: str, name: str) -> Element:
    message = alert.message
    # It must grow with each change, also after a restart, so it counts the alert's seconds.
    version = str(1 + round(message.time - alert.since_s))
    attributes = {"xsi:type": f"sit:{kind}", "id": f"{message.id}-{name}", "version": version}
    record = add(situation, "sit:situationRecord", attributes=attributes)
    add(record, "sit:situationRecordCreationTime", xml_time(alert.since_s))
    add(record, "sit:situationRecordVersionTime", xml_time(message.time))
    add(record, "sit:probabilityOfOccurrence", _probability(alert))
    if "micro" in message.detectors:
        add(record, "sit:source/com:sourceType", "vehicleProbeMeasurement")
    validity = add(record, "sit:validity")
    add(validity, "com:validityStatus", "active")
    add(validity, "com:validityTimeSpecification/com:overallStartTime", xml_time(alert.since_s))
    if alert.quiet == "roadworks":
        add(record, "sit:cause/sit:causeType", "roadMaintenance")
    add(
        record, "sit:generalPublicComment/sit:comment/com:values/com:value", alert.description, {"lang": "en"}
    )
    _add_location(record, alert)
    return record


def _probability(alert: FeedAlert) -> str:
    if alert.verdict == "right":
        return "certain"
    return "riskOf" if alert.verdict == "wrong" or alert.message.doubted or alert.unsure else "probable"


def _add_location(record: Element, alert: FeedAlert) -> None:
    location = add(record, "sit:locationReference", attributes={"xsi:type": "loc:PointLocation"})
    if not alert.line:
        reference = add(location, "loc:externalReferencing")
        add(reference, "loc:externalLocationCode", alert.message.road)
        add(reference, "loc:externalReferencingSystem", f"wayside/{alert.site}")
        return
    point = add(location, "loc:pointByCoordinates")
    if alert.bearing_deg is not None:
        add(point, "loc:bearing", round(alert.bearing_deg) % 360)
    coordinates = add(point, "loc:pointCoordinates")
    add(coordinates, "loc:latitude", f"{alert.message.lat:.6f}")
    add(coordinates, "loc:longitude", f"{alert.message.lon:.6f}")
