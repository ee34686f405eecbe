"""A DENM as Orange's its-client takes it: ETSI's integers in a JSON envelope."""

import json

from wayside_edge.alerts.warnings import message
from wayside_edge.alerts.warnings.message import Denm
from wayside_edge.ingest.formats.cam import ITS_EPOCH_UNIX_MS


def encode_orange(denm: Denm, source_uuid: str) -> bytes:
    management = {
        "event_position": {
            "latitude": denm.latitude,
            "longitude": denm.longitude,
            "position_confidence_ellipse": {
                "semi_major": message.UNAVAILABLE_AXIS,
                "semi_minor": message.UNAVAILABLE_AXIS,
                "semi_major_orientation": message.UNAVAILABLE_ORIENTATION,
            },
            "altitude": {
                "value": message.UNAVAILABLE_ALTITUDE,
                "confidence": message.UNAVAILABLE_ALTITUDE_CONFIDENCE,
            },
        },
        "awareness_distance": message.WITHIN_1000_M,
        "traffic_direction": message.UPSTREAM_TRAFFIC,
    }
    envelope = {"message_type": "denm", "version": "2.3.0", "source_uuid": source_uuid}
    return _encode(denm, envelope, management, key_suffix="")


def encode_orange_1_1_3(denm: Denm, source_uuid: str) -> bytes:
    management = {
        "event_position": {
            "latitude": denm.latitude,
            "longitude": denm.longitude,
            "altitude": message.UNAVAILABLE_ALTITUDE,
        },
        "relevance_distance": message.WITHIN_1000_M,
        "relevance_traffic_direction": message.UPSTREAM_TRAFFIC,
    }
    envelope = {"type": "denm", "origin": "self", "version": "1.1.3", "source_uuid": source_uuid}
    return _encode(denm, envelope, management, key_suffix="_container")


def _encode(denm: Denm, envelope: dict[str, str], management: dict[str, object], key_suffix: str) -> bytes:
    management = management | {
        "action_id": {"originating_station_id": denm.station_id, "sequence_number": denm.sequence_number},
        "detection_time": denm.detection_ms,
        "reference_time": denm.reference_ms,
        "validity_duration": message.VALIDITY_S,
        "station_type": message.ROADSIDE_UNIT,
    }
    body = {
        "protocol_version": message.PROTOCOL_VERSION,
        "station_id": denm.station_id,
        f"management{key_suffix}": management,
    }
    if denm.situation is None:
        management["termination"] = message.CANCELLATION
    else:
        body[f"situation{key_suffix}"] = {
            "information_quality": denm.situation.information_quality,
            "event_type": {"cause": denm.situation.cause, "subcause": denm.situation.sub_cause},
        }
    timestamp_ms = denm.reference_ms + ITS_EPOCH_UNIX_MS
    return json.dumps({**envelope, "timestamp": timestamp_ms, "message": body}).encode()
