"""The JSON of Orange's its-client, versions 1.1.3 and 2.x. Values are the standard's integers."""

import base64
from typing import Any

from wayside_edge.ingest.formats import radio
from wayside_edge.ingest.formats.documents.by_name import Fields
from wayside_edge.ingest.formats.documents.cam_fields import CamFields, read_flags, stamp_s
from wayside_edge.ingest.formats.documents.denm_fields import read_denm
from wayside_edge.ingest.formats.json_fields import Document, find, first_of
from wayside_edge.ingest.formats.refusals import Malformed, NotForUs
from wayside_edge.ingest.reports import Report

_MOTION = ("speed", "heading", "longitudinal_acceleration")


def decode(document: Document) -> list[Report] | None:
    kind = first_of(document.get("message_type"), document.get("type"))
    if type(kind) is not str or "version" not in document or "message" not in document:
        return None
    if kind not in ("cam", "denm"):
        if "source_uuid" not in document:
            return None
        raise NotForUs("its-client message, not a CAM or DENM")
    message, time_s = document["message"], stamp_s(document.get("timestamp"), per_second=1000)
    if document.get("message_format") == "asn1/uper":
        (report,) = radio.decode_etsi(_uper(message))
        return [report if time_s is None else report._replace(time_s=time_s, time_wrap_s=0.0)]
    if kind == "denm":
        return [read_denm(Fields(message), time_s)]
    return [_fields(message).report(in_si_units=False, time_s=time_s)]


def _uper(message: Any) -> bytes:
    try:
        return base64.b64decode(find(message, "payload"), validate=True)
    except (TypeError, ValueError):
        raise Malformed("its-client payload is not base64") from None


def _fields(message: Any) -> CamFields:
    station_id, basic = find(message, "station_id"), find(message, "basic_container")
    if station_id is None or basic is None:
        raise Malformed("JSON CAM without a station id or basic container")
    container = find(message, "high_frequency_container")
    vehicle = find(container, "basic_vehicle_container_high_frequency")
    speed, heading, accel = [
        find(container, name) if vehicle is None else find(vehicle, name, "value") for name in _MOTION
    ]
    control = find(vehicle or container, "acceleration_control")
    return CamFields(
        station_id,
        find(basic, "station_type"),
        find(message, "generation_delta_time"),
        find(basic, "reference_position", "latitude"),
        find(basic, "reference_position", "longitude"),
        speed,
        heading,
        accel,
        read_flags(control, message.get("low_frequency_container"), message.get("special_vehicle_container")),
    )
