"""A DENM as Vanetza-NAP takes it: degrees and ITS seconds, with the codes for unavailable left unscaled."""

import json

from wayside_edge.alerts.warnings import message
from wayside_edge.alerts.warnings.message import Cause, Denm

_RELEASE_2_KEYS = {
    Cause.TRAFFIC_CONDITION: "trafficCondition1",
    Cause.OBSTACLE_ON_THE_ROAD: "hazardousLocation-ObstacleOnTheRoad10",
    Cause.DANGEROUS_END_OF_QUEUE: "dangerousEndOfQueue27",
    Cause.STATIONARY_VEHICLE: "stationaryVehicle94",
}


def encode_vanetza(denm: Denm) -> bytes:
    """With the keys from version 1.3.0 on."""
    management = {
        "actionId": {"originatingStationId": denm.station_id, "sequenceNumber": denm.sequence_number},
        "awarenessDistance": message.WITHIN_1000_M,
        "trafficDirection": message.UPSTREAM_TRAFFIC,
    }
    situation = denm.situation
    event_type = situation and {"ccAndScc": {_RELEASE_2_KEYS[situation.cause]: situation.sub_cause}}
    return _encode(denm, management, event_type)


def encode_vanetza_1_2(denm: Denm) -> bytes:
    """With the keys up to version 1.2.2."""
    management = {
        "actionID": {"originatingStationID": denm.station_id, "sequenceNumber": denm.sequence_number},
        "relevanceDistance": message.WITHIN_1000_M,
        "relevanceTrafficDirection": message.UPSTREAM_TRAFFIC,
    }
    situation = denm.situation
    event_type = situation and {"causeCode": situation.cause, "subCauseCode": situation.sub_cause}
    return _encode(denm, management, event_type)


def _encode(denm: Denm, management: dict[str, object], event_type: object) -> bytes:
    management = management | {
        # The stack only multiplies these by 1000, so Unix seconds would go on air 34 years ahead.
        "detectionTime": denm.detection_ms / 1000,
        "referenceTime": denm.reference_ms / 1000,
        "eventPosition": {
            "latitude": denm.latitude / message.UNITS_PER_DEGREE,
            "longitude": denm.longitude / message.UNITS_PER_DEGREE,
            "positionConfidenceEllipse": {
                "semiMajorConfidence": message.UNAVAILABLE_AXIS,
                "semiMinorConfidence": message.UNAVAILABLE_AXIS,
                "semiMajorOrientation": message.UNAVAILABLE_ORIENTATION,
            },
            "altitude": {
                "altitudeValue": message.UNAVAILABLE_ALTITUDE,
                "altitudeConfidence": message.UNAVAILABLE_ALTITUDE_CONFIDENCE,
            },
        },
        "validityDuration": message.VALIDITY_S,
        "stationType": message.ROADSIDE_UNIT,
    }
    if denm.situation is None:
        return json.dumps({"management": management | {"termination": message.CANCELLATION}}).encode()
    situation = {"informationQuality": denm.situation.information_quality, "eventType": event_type}
    return json.dumps({"management": management, "situation": situation}).encode()
