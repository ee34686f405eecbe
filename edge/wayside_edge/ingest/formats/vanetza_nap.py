"""Vanetza-NAP's JSON: flat up to version 1.3, nested since, and as applications hand it in."""

from typing import Any

from wayside_edge.ingest.formats.cam_fields import LAT, LON, CamFields, stamp_s
from wayside_edge.ingest.formats.json_fields import Document, find, first_of
from wayside_edge.ingest.formats.refusals import Malformed, NotForUs
from wayside_edge.ingest.reports import Report

# The top-level keys of DENMs, CPMs and VAMs that are handed in without a header.
_OTHER_BODIES = frozenset(("management", "managementContainer", "cpmParameters", "vamParameters"))
# No position in degrees is this large, and in 1e-7 degrees only one within 11 m of 0, 0 is smaller.
_RAW_POSITION_FROM = 1000


def decode(document: Document) -> list[Report] | None:
    fields = document.get("fields")
    if type(fields) is dict and ("header" in fields or "cam" in fields):
        if "cam" not in fields:
            raise NotForUs("Vanetza-NAP message, not a CAM")
        values = _nested(fields["cam"], first_of(_station_id(fields.get("header")), _station_id(document)))
    elif "camParameters" in document:
        values = _nested(document, _station_id(document))
    elif "latitude" in document and "longitude" in document and _station_id(document) is not None:
        names = ("stationType", "generationDeltaTime", "latitude", "longitude", "speed", "heading")
        values = CamFields(_station_id(document), *map(document.get, (*names, "acceleration")))
    elif not _OTHER_BODIES.isdisjoint(document):
        raise NotForUs("Vanetza-NAP message, not a CAM")
    else:
        return None
    time_s = stamp_s(document.get("timestamp"), per_second=1)
    return [values.report(in_si_units=not _has_raw_units(values), time_s=time_s)]


def _station_id(holder: Any) -> Any:
    return first_of(find(holder, "stationId"), find(holder, "stationID"))


def _nested(body: Any, station_id: Any) -> CamFields:
    basic = find(body, "camParameters", "basicContainer")
    if basic is None:
        raise Malformed("JSON CAM without a basic container")
    motion = find(body, "camParameters", "highFrequencyContainer", "basicVehicleContainerHighFrequency")
    accel = find(motion, "longitudinalAcceleration")
    return CamFields(
        station_id,
        find(basic, "stationType"),
        find(body, "generationDeltaTime"),
        find(basic, "referencePosition", "latitude"),
        find(basic, "referencePosition", "longitude"),
        find(motion, "speed", "speedValue"),
        find(motion, "heading", "headingValue"),
        first_of(find(accel, "value"), find(accel, "longitudinalAccelerationValue")),
    )


def _has_raw_units(values: CamFields) -> bool:
    """The form of 2022 has the standard's integers under the same keys. Only its position tells."""
    return any(
        type(value) in (int, float) and abs(value) >= _RAW_POSITION_FROM and value != quantity.marker
        for value, quantity in ((values.lat, LAT), (values.lon, LON))
    )
