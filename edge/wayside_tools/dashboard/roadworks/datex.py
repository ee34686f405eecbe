"""Work zones from a DATEX II situation publication, versions 2 and 3, in any wrapper."""

import math
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

from wayside_tools.dashboard.roadworks.work_zone import (
    BadRoadworks,
    Period,
    Reading,
    WorkZone,
    read_time,
    short_description,
)

_Line = tuple[tuple[float, float], ...]

_WORKS = ("MaintenanceWorks", "ConstructionWorks", "Roadworks")
_PLANNED_CAUSES = ("roadMaintenance", "constructionWork", "roadworks")
_CLOSURES = (
    *("laneClosures", "carriagewayClosures", "roadClosed", "overnightClosures", "contraflow"),
    *("intermittentShortTermClosures", "singleAlternateLineTraffic"),
    *("lanesBlocked", "carriagewayBlocked", "roadBlocked"),
)
_NARROWINGS = ("narrowLanes", "lanesDeviated", "newRoadworksLayout")
_BOTH_WAYS = ("both", "bothWays", "allDirections")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def read_datex(data: bytes) -> Reading:
    situations = _Situations()
    try:
        parser = XMLParser(target=situations)
        parser.feed(data)
        parser.close()
    except (ParseError, ValueError, LookupError) as error:
        raise BadRoadworks(f"is not valid XML ({error})") from None
    if not situations.published:
        raise BadRoadworks("is XML, but not a DATEX II situation publication")
    return Reading(situations.zones, situations.skipped)


class _Situations(TreeBuilder):
    """Drops the namespaces, which differ by version, and keeps only one situation in memory at a time."""

    def __init__(self) -> None:
        super().__init__()
        self.zones: list[WorkZone] = []
        self.skipped, self.published = 0, False

    def doctype(self, *_: object) -> None:
        raise BadRoadworks("has a DOCTYPE, as a web page does, and DATEX II has none")

    def start(self, tag: str, attrs: dict[str, str], /) -> Element:
        attributes = {name.rpartition("}")[2]: value for name, value in attrs.items()}
        attributes["type"] = attributes.get("type", "").rpartition(":")[2]
        self.published |= attributes["type"] == "SituationPublication"
        return super().start(tag.rpartition("}")[2], attributes)

    def end(self, tag: str, /) -> Element:
        element = super().end(tag.rpartition("}")[2])
        if element.tag == "situation":
            records = element.findall("situationRecord")
            for record in (one for one in records if _is_roadworks(one, records)):
                try:
                    self.zones += _read_record(record)
                except (ValueError, OverflowError):
                    self.skipped += 1
            element.clear()
        return element


def _is_roadworks(record: Element, situation: list[Element]) -> bool:
    called_off = _text(record, "validityStatus") == "suspended" or any(
        _text(record, f"lifeCycleManagement/{flag}") == "true" for flag in ("cancel", "end")
    )
    if called_off:
        return False
    if record.get("type") in _WORKS:
        return True
    management = _text(record, "roadOrCarriagewayOrLaneManagementType")
    if management not in (*_CLOSURES, *_NARROWINGS):
        return False
    if cause := _text(record, "causeType"):
        return cause in _PLANNED_CAUSES
    # Lanes that are closed for an accident are no roadworks.
    return not any(one.get("type", "").endswith(("Accident", "Obstruction")) for one in situation)


def _read_record(record: Element) -> list[WorkZone]:
    location = next(iter(record.findall("locationReference") + record.findall("groupOfLocations")), None)
    if location is None or not (lines := _read_lines(location)):
        raise ValueError("it has no coordinates")
    start = read_time(_text(record, "overallStartTime"))
    ends = _text(record, "overallEndTime") if _text(record, "overrunning") != "true" else ""
    overall = Period(start.timestamp(), read_time(ends).timestamp() if ends else math.inf)
    periods, exceptions = (
        tuple(_read_period(one, overall, start) for one in record.iter(tag))
        for tag in ("validPeriod", "exceptionPeriod")
    )
    effects = {
        _text(record, tag) for tag in ("roadOrCarriagewayOrLaneManagementType", "trafficConstrictionType")
    }
    closes_lanes = bool(effects & set(_CLOSURES)) or int(_text(record, "numberOfLanesRestricted") or 0) > 0
    both_ways = any(
        "irection" in one.tag and (one.text or "").strip() in _BOTH_WAYS for one in location.iter()
    )
    bearing_deg = float(bearing) if (bearing := _text(location, "bearing")) else None
    comments = [one for one in record.iterfind("generalPublicComment//value") if (one.text or "").strip()]
    comment = min(comments, key=lambda one: one.get("lang") != "en").text if comments else None
    description = short_description(comment)
    return [
        WorkZone(description, line, periods or (overall,), exceptions, closes_lanes, both_ways, bearing_deg)
        for line in lines
    ]


def _read_lines(location: Element) -> list[_Line]:
    """From the most exact kind of reference that is in degrees. Location codes need a table that we lack."""
    if lines := [line for one in location.iter("gmlLineString") if (line := _read_gml(one))]:
        return lines
    for first, between, last in (
        ("from", "intermediatePointOnLinearElement", "to"),
        ("start", "intermediate", "end"),
        ("startPointOfLinearElement", "intermediatePointOnLinearElement", "endPointOfLinearElement"),
        ("openlrLocationReferencePoint", "", "openlrLastLocationReferencePoint"),
    ):
        for linear in (one for one in location.iter() if one.find(last) is not None):
            parts = [part for tag in (first, between, last) if tag for part in linear.findall(tag)]
            if len(line := tuple(point for part in parts for point in _points(part))) > 1:
                lines.append(line)
        if lines:
            return lines
    spots = [point for one in location.iter("pointByCoordinates") for point in _points(one)]
    if location.get("type", "").startswith("Itinerary") and len(spots) > 1:
        return [tuple(spots)]
    return [(point,) for point in spots or list(_points(location))[:1]]


def _read_gml(line: Element) -> _Line:
    numbers = [float(one) for one in _text(line, "posList").replace(",", " ").split()]
    step = int(line.get("srsDimension", 2))
    points = tuple(zip(numbers[0::step], numbers[1::step], strict=True))
    if "CRS84" in line.get("srsName", ""):
        points = tuple((lat, lon) for lon, lat in points)
    return points if all(abs(lat) <= 90 and abs(lon) <= 180 for lat, lon in points) else ()


def _points(element: Element) -> Iterator[tuple[float, float]]:
    for one in element.iter():
        if (lat := one.findtext("latitude")) and (lon := one.findtext("longitude")):
            yield float(lat), float(lon)


def _read_period(period: Element, overall: Period, start: datetime) -> Period:
    """Times of day without an offset have that of the works' start."""
    begins, ends = _text(period, "startOfPeriod"), _text(period, "endOfPeriod")
    hours = [
        [_read_time_of_day(_text(one, tag)) for tag in ("startTimeOfPeriod", "endTimeOfPeriod")]
        for one in period.iter("recurringTimePeriodOfDay")
    ]
    offset = hours[0][0].utcoffset() if hours and hours[0][0].tzinfo else start.utcoffset()
    return Period(
        max(overall.start_s, read_time(begins).timestamp()) if begins else overall.start_s,
        min(overall.end_s, read_time(ends).timestamp()) if ends else overall.end_s,
        tuple((_second_of_day(first), _second_of_day(last)) for first, last in hours),
        tuple(_WEEKDAYS.index((one.text or "").strip()) for one in period.iter("applicableDay")),
        tuple(_MONTHS.index((one.text or "").strip()[:3]) + 1 for one in period.iter("applicableMonth")),
        (offset or timedelta()).total_seconds(),
    )


def _read_time_of_day(text: str) -> time:
    return time.fromisoformat(text.replace("24:00:00", "00:00:00"))


def _second_of_day(moment: time) -> float:
    return moment.hour * 3600 + moment.minute * 60 + moment.second


def _text(element: Element, path: str) -> str:
    return (element.findtext(f".//{path}") or "").strip()
