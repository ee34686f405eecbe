"""A DENM as Vanetza-NAP takes it. Its keys and units differ by version, and unavailable is never scaled."""

import json

from wayside_edge.alerts.warnings import denm as codes
from wayside_edge.alerts.warnings.approach import UNITS_PER_DEGREE
from wayside_edge.alerts.warnings.denm import Cause, Denm, Location
from wayside_edge.alerts.warnings.schedule import VALIDITY_S

_RELEASE_2_KEYS = {
    Cause.TRAFFIC_CONDITION: "trafficCondition1",
    Cause.ACCIDENT: "accident2",
    Cause.OBSTACLE_ON_THE_ROAD: "hazardousLocation-ObstacleOnTheRoad10",
    Cause.WRONG_WAY_DRIVING: "wrongWayDriving14",
    Cause.DANGEROUS_END_OF_QUEUE: "dangerousEndOfQueue27",
    Cause.STATIONARY_VEHICLE: "stationaryVehicle94",
}


def encode_vanetza(denm: Denm) -> bytes:
    """With the keys from version 1.3.0 on."""
    management = {
        "actionId": {"originatingStationId": denm.station_id, "sequenceNumber": denm.sequence_number},
        "awarenessDistance": denm.relevance_distance,
        "trafficDirection": codes.UPSTREAM_TRAFFIC,
    }
    situation, location = denm.situation, denm.location
    event_type = situation and {"ccAndScc": {_RELEASE_2_KEYS[situation.cause]: situation.sub_cause}}
    container = location and {
        # Release 2's Wgs84AngleValue is missing from the stack's table of units, so it stays in tenths.
        "eventPositionHeading": {
            "value": location.heading,
            "confidence": codes.UNAVAILABLE_HEADING_CONFIDENCE,
        },
        "detectionZonesToEventPosition": [_trace(location, scaled=True)],
    }
    return _encode(denm, management, event_type, container, scaled=True)


def encode_vanetza_1_2(denm: Denm, scaled: bool = True) -> bytes:
    """With the keys up to version 1.2.2. Before 1.1.4, times and offsets are not `scaled`."""
    management = {
        "actionID": {"originatingStationID": denm.station_id, "sequenceNumber": denm.sequence_number},
        "relevanceDistance": denm.relevance_distance,
        "relevanceTrafficDirection": codes.UPSTREAM_TRAFFIC,
    }
    situation, location = denm.situation, denm.location
    event_type = situation and {"causeCode": situation.cause, "subCauseCode": situation.sub_cause}
    container = location and {
        "eventPositionHeading": {
            "headingValue": location.heading / 10,
            "headingConfidence": codes.UNAVAILABLE_HEADING_CONFIDENCE,
        },
        "traces": [_trace(location, scaled)],
    }
    return _encode(denm, management, event_type, container, scaled)


def _trace(location: Location, scaled: bool) -> list[dict[str, object]]:
    return [
        {
            "pathPosition": {
                "deltaLatitude": north / UNITS_PER_DEGREE if scaled else north,
                "deltaLongitude": east / UNITS_PER_DEGREE if scaled else east,
                "deltaAltitude": codes.UNAVAILABLE_DELTA_ALTITUDE,
            }
        }
        for north, east in location.trace
    ]


def _encode(
    denm: Denm, management: dict[str, object], event_type: object, location: object, scaled: bool
) -> bytes:
    management = management | {
        # The stack at most multiplies these by 1000, so Unix seconds would go on air 34 years ahead.
        "detectionTime": denm.detection_ms / 1000 if scaled else denm.detection_ms,
        "referenceTime": denm.reference_ms / 1000 if scaled else denm.reference_ms,
        "eventPosition": {
            "latitude": denm.latitude / UNITS_PER_DEGREE,
            "longitude": denm.longitude / UNITS_PER_DEGREE,
            "positionConfidenceEllipse": {
                "semiMajorConfidence": codes.UNAVAILABLE_AXIS,
                "semiMinorConfidence": codes.UNAVAILABLE_AXIS,
                "semiMajorOrientation": codes.UNAVAILABLE_ORIENTATION,
            },
            "altitude": {
                "altitudeValue": codes.UNAVAILABLE_ALTITUDE,
                "altitudeConfidence": codes.UNAVAILABLE_ALTITUDE_CONFIDENCE,
            },
        },
        "validityDuration": VALIDITY_S,
        "stationType": codes.ROADSIDE_UNIT,
    }
    if denm.situation is None:
        return json.dumps({"management": management | {"termination": codes.CANCELLATION}}).encode()
    situation = {"informationQuality": denm.situation.information_quality, "eventType": event_type}
    return json.dumps({"management": management, "situation": situation, "location": location}).encode()
