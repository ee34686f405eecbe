"""A DENM as Orange's its-client takes it: ETSI's integers in a JSON envelope."""

import json

from wayside_edge.alerts.warnings import denm as codes
from wayside_edge.alerts.warnings.denm import Denm, Location
from wayside_edge.alerts.warnings.schedule import VALIDITY_S
from wayside_edge.ingest.formats.cam import ITS_EPOCH_UNIX_MS


def encode_orange(denm: Denm, source_uuid: str) -> bytes:
    management = {
        "event_position": {
            "latitude": denm.latitude,
            "longitude": denm.longitude,
            "position_confidence_ellipse": {
                "semi_major": codes.UNAVAILABLE_AXIS,
                "semi_minor": codes.UNAVAILABLE_AXIS,
                "semi_major_orientation": codes.UNAVAILABLE_ORIENTATION,
            },
            "altitude": {
                "value": codes.UNAVAILABLE_ALTITUDE,
                "confidence": codes.UNAVAILABLE_ALTITUDE_CONFIDENCE,
            },
        },
        "awareness_distance": denm.relevance_distance,
        "traffic_direction": codes.UPSTREAM_TRAFFIC,
    }
    envelope = {"message_type": "denm", "version": "2.3.0", "source_uuid": source_uuid}
    location = denm.location and {
        "event_position_heading": {
            "value": denm.location.heading,
            "confidence": codes.UNAVAILABLE_HEADING_CONFIDENCE,
        },
        "detection_zones_to_event_position": [{"path": _trace(denm.location)}],
    }
    return _encode(denm, envelope, management, location, key_suffix="")


def encode_orange_1_1_3(denm: Denm, source_uuid: str) -> bytes:
    management = {
        "event_position": {
            "latitude": denm.latitude,
            "longitude": denm.longitude,
            "altitude": codes.UNAVAILABLE_ALTITUDE,
        },
        "relevance_distance": denm.relevance_distance,
        "relevance_traffic_direction": codes.UPSTREAM_TRAFFIC,
    }
    envelope = {"type": "denm", "origin": "self", "version": "1.1.3", "source_uuid": source_uuid}
    location = denm.location and {
        "event_position_heading": denm.location.heading,
        "traces": [{"path_history": _trace(denm.location)}],
    }
    return _encode(denm, envelope, management, location, key_suffix="_container")


def _trace(location: Location) -> list[dict[str, object]]:
    altitude = codes.UNAVAILABLE_DELTA_ALTITUDE
    return [
        {"path_position": {"delta_latitude": north, "delta_longitude": east, "delta_altitude": altitude}}
        for north, east in location.trace
    ]


def _encode(
    denm: Denm, envelope: dict[str, str], management: dict[str, object], location: object, key_suffix: str
) -> bytes:
    management = management | {
        "action_id": {"originating_station_id": denm.station_id, "sequence_number": denm.sequence_number},
        "detection_time": denm.detection_ms,
        "reference_time": denm.reference_ms,
        "validity_duration": VALIDITY_S,
        "station_type": codes.ROADSIDE_UNIT,
    }
    body = {
        "protocol_version": codes.PROTOCOL_VERSION,
        "station_id": denm.station_id,
        f"management{key_suffix}": management,
    }
    if denm.situation is None:
        management["termination"] = codes.CANCELLATION
    else:
        body[f"situation{key_suffix}"] = {
            "information_quality": denm.situation.information_quality,
            "event_type": {"cause": denm.situation.cause, "subcause": denm.situation.sub_cause},
        }
        body[f"location{key_suffix}"] = location
    timestamp_ms = denm.reference_ms + ITS_EPOCH_UNIX_MS
    return json.dumps({**envelope, "timestamp": timestamp_ms, "message": body}).encode()
