"""Vanetza-NAP's JSON: flat up to version 1.3, nested since, and as applications hand it in."""

from typing import Any

from wayside_edge.ingest.formats.documents.by_name import Fields
from wayside_edge.ingest.formats.documents.cam_fields import CamFields, has_raw_units, read_flags, stamp_s
from wayside_edge.ingest.formats.documents.denm_fields import read_denm
from wayside_edge.ingest.formats.json_fields import Document, find, first_of
from wayside_edge.ingest.formats.refusals import Malformed, NotForUs
from wayside_edge.ingest.reports import Report

# The top-level keys of CPMs and VAMs that are handed in without a header.
_OTHER_BODIES = frozenset(("managementContainer", "cpmParameters", "vamParameters"))


def decode(document: Document) -> list[Report] | None:
    fields = document.get("fields")
    if type(fields) is dict and ("header" in fields or "cam" in fields):
        if "denm" in fields:
            return [read_denm(Fields(fields["denm"]), stamp_s(document.get("timestamp"), per_second=1))]
        if "cam" not in fields:
            raise NotForUs("Vanetza-NAP message, not a CAM or DENM")
        values = _nested(fields["cam"], first_of(_station_id(fields.get("header")), _station_id(document)))
    elif "camParameters" in document:
        values = _nested(document, _station_id(document))
    elif "latitude" in document and "longitude" in document and _station_id(document) is not None:
        values = _flat(document)
    elif not _OTHER_BODIES.isdisjoint(document):
        raise NotForUs("Vanetza-NAP message, not a CAM or DENM")
    else:
        return None
    time_s = stamp_s(document.get("timestamp"), per_second=1)
    return [values.report(in_si_units=not has_raw_units(values.lat, values.lon), time_s=time_s)]


def _station_id(holder: Any) -> Any:
    return first_of(find(holder, "stationId"), find(holder, "stationID"))


def _flat(document: Document) -> CamFields:
    get = document.get
    return CamFields(
        _station_id(document),
        get("stationType"),
        get("generationDeltaTime"),
        get("latitude"),
        get("longitude"),
        get("speed"),
        get("heading"),
        get("acceleration"),
        read_flags(document, None, get("specialVehicle")),
    )


def _nested(body: Any, station_id: Any) -> CamFields:
    parameters = find(body, "camParameters")
    basic = find(parameters, "basicContainer")
    if basic is None:
        raise Malformed("JSON CAM without a basic container")
    position = find(basic, "referencePosition")
    motion = find(parameters, "highFrequencyContainer", "basicVehicleContainerHighFrequency")
    accel = find(motion, "longitudinalAcceleration")
    return CamFields(
        station_id,
        basic.get("stationType"),
        body.get("generationDeltaTime"),
        find(position, "latitude"),
        find(position, "longitude"),
        find(motion, "speed", "speedValue"),
        find(motion, "heading", "headingValue"),
        first_of(find(accel, "value"), find(accel, "longitudinalAccelerationValue")),
        read_flags(
            find(motion, "accelerationControl"),
            parameters.get("lowFrequencyContainer"),
            parameters.get("specialVehicleContainer"),
        ),
    )
