"""The vehicle of `wire` in the forms that feeds bring: behind headers, as text, with flags, and as a DENM."""

import base64
import copy
import json

import msgpack

from support.wire import CAR, DOCUMENTS, RAW_LAT, RAW_LON, ethernet, geonetworking, wsmp
from wayside_edge.ingest.reports import Flag
from wayside_edge.site import Fleet
from wayside_sim.radio.encoders import encode_bsm, encode_cam, encode_denm

BSM, CAM = encode_bsm(CAR), encode_cam(CAR)


def as_json(document):
    return json.dumps(document).encode()


def as_xml(document):
    """As XER writes it, given that an empty object stands for an empty element."""

    def inner(value):
        if type(value) is not dict:
            return str(value)
        return "".join(f"<{key}>{inner(one)}</{key}>" for key, one in value.items())

    return inner(document).encode()


def udp(datagram, version=4):
    segment = b"\x23\x28\x23\x28" + (8 + len(datagram)).to_bytes(2) + bytes(2) + datagram
    if version == 4:
        return ethernet(
            b"\x08\x00\x45\x00"
            + (20 + len(segment)).to_bytes(2)
            + b"\0\0\x40\0\x40\x11"
            + bytes(10)
            + segment
        )
    return ethernet(b"\x86\xdd\x60\0\0\0" + len(segment).to_bytes(2) + b"\x11\x01" + bytes(32) + segment)


def old_envelope(packet):
    """A GeoNetworking packet, secured by ETSI TS 103 097 v1.2.1 with a certificate among its headers."""
    content = packet[4:]
    return (
        b"\x12\x00\x1a\x01\x02\x82\x30"
        + bytes(0x230)
        + bytes([1, len(content)])
        + content
        + b"\x43\x01"
        + bytes(66)
    )


def standard_bsm(part_2=None):
    core = {"accelSet": {"lat": 7, "long": -150}, "heading": 21720, "id": "F0 0D 00 42", "secMark": 1500}
    core |= {"lat": RAW_LAT, "long": RAW_LON, "speed": 1375}
    message = {"coreData": core} | ({"partII": part_2} if part_2 else {})
    return {"MessageFrame": {"messageId": 20, "value": {"BasicSafetyMessage": message}}}


def standard_cam(control=None, lights=None):
    motion = {"speed": {"speedValue": 2750}, "heading": {"headingValue": 2715}}
    parameters = {
        "basicContainer": {
            "stationType": 5,
            "referencePosition": {"latitude": RAW_LAT, "longitude": RAW_LON},
        },
        "highFrequencyContainer": {"basicVehicleContainerHighFrequency": motion},
    }
    if control:
        motion["accelerationControl"] = control
        low = {"vehicleRole": {"default": {}}, "exteriorLights": lights}
        parameters["lowFrequencyContainer"] = {"basicVehicleContainerLowFrequency": low}
    header = {"protocolVersion": 2, "messageID": 2, "stationID": CAR.vehicle_id}
    return {"CAM": {"cam": {"camParameters": parameters}, "header": header}}


def wireshark(**more):
    values = {"latitude": RAW_LAT, "longitude": RAW_LON, "speedValue": 2750, "headingValue": 2715}
    fields = {name: str(value) for name, value in (values | {"stationId": CAR.vehicle_id}).items()} | more
    return {
        "layers": {"gnw": {"gnw_lat": "1"}, "its": {f"its_its_{name}": one for name, one in fields.items()}}
    }


PLAIN = dict(zip(("vehicle_id", "time", "lat", "lon", "speed_mps", "heading_deg"), CAR, strict=False))

# Each gives CAR's id, position, speed and heading.
FORMS = {
    "a byte before WSMP": b"\x01" + wsmp()[2:],
    "a radio's header": bytes(8) + b"\x07\xd1" + bytes(range(68)) + CAM,
    "a header like a CAM's": b"\x02\x02\x31\x7f\x10\x20\x30\x40\x4a\x60" + CAM + b"\xde\xad\xbe\xef",
    "a header like JSON": b"{\x00\x01" + BSM,
    "a header like MessagePack": b"\x96\x01" + BSM,
    "unicast Ethernet": ethernet(geonetworking(), b"\x04" * 6),
    "udp": udp(BSM),
    "udp over IPv6": udp(b"\x01" + wsmp()[2:], 6),
    "udp with a CAM": udp(CAM),
    "udp with JSON": udp(as_json(PLAIN)),
    "old envelope": ethernet(b"\x89\x47" + old_envelope(geonetworking()[2:])),
    "hex": BSM.hex().encode() + b"\r\n",
    "hex as C writes it": ", ".join(f"0x{byte:02X}" for byte in CAM).encode() + b"\0",
    "base64": base64.b64encode(CAM),
    "base64 for URLs": base64.urlsafe_b64encode(BSM).rstrip(b"="),
    "hex in lines of settings": b"Version=0.7\nType=BSM\nPayload=" + BSM.hex().encode(),
    "hex in the ODE's envelope": as_json({"metadata": {}, "payload": {"data": {"bytes": wsmp()[6:].hex()}}}),
    "base64 in any JSON": as_json([{"hash": "ab" * 32, "rx": {"data": base64.b64encode(CAM).decode()}}]),
    "hex in XML": as_xml({"rx": {"bytes": BSM.hex()}}),
    "BSM in JER": as_json(standard_bsm()),
    "BSM in XER": b'<?xml version="1.0"?>' + as_xml(standard_bsm()),
    "CAM in JER": as_json(standard_cam()["CAM"]),
    "CAM in XER": as_xml(standard_cam()),
    "Wireshark": as_json(wireshark()),
    "plain": as_json(PLAIN),
    "plain list": as_json([PLAIN | {"time": "2026-03-02T07:01:01.5+01:00"}]),
    "OwnTracks": as_json(
        {
            "_type": "location",
            "tid": "F00D0042",
            "tst": 1772431261,
            "lat": CAR.lat,
            "lon": CAR.lon,
            "vel": 99,
            "cog": 271.5,
        }
    ),
    "Digitransit": as_json(
        {
            "VP": {
                "veh": CAR.vehicle_id,
                "tsi": 1772431261,
                "lat": CAR.lat,
                "long": CAR.lon,
                "spd": 27.5,
                "hdg": 271.5,
            }
        }
    ),
}


def _with(name, *additions):
    """One of the stacks' documents, with values at paths of keys."""
    document = copy.deepcopy(DOCUMENTS[name])
    for path, value in additions:
        *keys, last = path.split("/")
        holder = document
        for key in keys:
            holder = holder.setdefault(key, {})
        holder[last] = value
    return as_json(document)


def _safety(content):
    return {"partII-Id": 0, "partII-Value": {"VehicleSafetyExtensions": content}}


_BRAKING = CAR._replace(flags=(Flag.HAZARD | Flag.HARD_BRAKE).value)
_NAP, _MOTION = "fields/cam/camParameters", "highFrequencyContainer/basicVehicleContainerHighFrequency"
_SPECIAL = {"id": "SpecialVehicleExtensions", "value": {"vehicleAlerts": {}}}
_ODE_6 = {
    "events": {"eventHardBraking": True, "eventAirBagDeployment": False},
    "lights": {"hazardSignalOn": True},
}

# Each gives CAR with its hazard lights on, braking hard.
FLAGGED = {
    "bsm": encode_bsm(_BRAKING),
    "cam": encode_cam(_BRAKING),
    "native bits": msgpack.packb([*CAR[:6], 3]),
    "native words": msgpack.packb([[*CAR[:6], "hazard hard_brake"]]),
    "plain": as_json(PLAIN | {"flags": ["hazard", "hard_brake"]}),
    "vanetza": _with(
        "vanetza 1.4",
        (f"{_NAP}/{_MOTION}/accelerationControl", {"emergencyBrakeEngaged": True}),
        (
            f"{_NAP}/lowFrequencyContainer/basicVehicleContainerLowFrequency/exteriorLights",
            {"leftTurnSignalOn": True, "rightTurnSignalOn": True},
        ),
    ),
    "orange 1": _with(
        "orange 1",
        ("message/high_frequency_container/acceleration_control", "0010000"),
        ("message/low_frequency_container", {"vehicle_role": 0, "exterior_lights": "10110000"}),
    ),
    "orange 2": _with(
        "orange 2",
        (
            "message/high_frequency_container/basic_vehicle_container_high_frequency/acceleration_control",
            {"emergency_brake_engaged": True},
        ),
        (
            "message/low_frequency_container/basic_vehicle_container_low_frequency/exterior_lights",
            {"left_turn_signal_on": True, "right_turn_signal_on": True},
        ),
    ),
    "ode 1": _with("ode 1", ("payload/data/partII/SEQUENCE", [_safety({"events": "1000000100000"})])),
    "ode 6": _with(
        "ode 6", ("payload/data/partII", [_SPECIAL, {"id": "VehicleSafetyExtensions", "value": _ODE_6}])
    ),
    "ode 9": _with(
        "ode 9",
        (
            "payload/data/value/BasicSafetyMessage/partII",
            [_safety({"events": {"value": "0100", "length": 13}, "lights": "0800"})],
        ),
    ),
    "BSM in XER": as_xml(
        standard_bsm({"PartIIcontent": _safety({"events": "0000000100000", "lights": "001100000"})})
    ),
    "CAM in JER": as_json(standard_cam("20", "30")),
    "CAM in XER": as_xml(standard_cam("0010000", {"leftTurnSignalOn": {}, "rightTurnSignalOn": {}})),
    "Wireshark": as_json(
        wireshark(
            AccelerationControl_emergencyBrakeEngaged=True,
            ExteriorLights_leftTurnSignalOn=True,
            ExteriorLights_rightTurnSignalOn=True,
        )
    ),
}


def _denm(position, cause, location):
    action = {"originatingStationID": CAR.vehicle_id, "sequenceNumber": 1}
    place = dict(zip(("latitude", "longitude"), position, strict=True))
    management = {"actionID": action, "detectionTime": 1, "eventPosition": place, "stationType": 5}
    return {"management": management, "situation": {"eventType": cause}, "location": location}


def _orange_denm(suffix, speed, heading):
    place = {"latitude": RAW_LAT, "longitude": RAW_LON}
    containers = {
        "management": {
            "action_id": {"originating_station_id": CAR.vehicle_id},
            "event_position": place,
            "station_type": 5,
        },
        "situation": {"event_type": {"cause": 94, "subcause": 3}, "linked_cause": {"cause": 1}},
        "location": {"event_speed": speed, "event_position_heading": heading},
    }
    message = {"station_id": 1} | {name + suffix: one for name, one in containers.items()}
    return as_json({"type": "denm", "version": "x", "source_uuid": "car", "message": message})


_CRASH = (Flag.NOTICE | Flag.STATIONARY | Flag.CRASH).value
_DENM = encode_denm(CAR._replace(flags=_CRASH))


def _location(speed, heading):
    return {"eventSpeed": {"speedValue": speed}, "eventPositionHeading": {"headingValue": heading}}


_NAP_DENM = _denm(CAR[2:4], {"ccAndScc": {"stationaryVehicle94": 3}}, _location(27.5, 271.5))
_NAP_DENM_2 = _NAP_DENM | {
    "location": {"eventSpeed": {"speedValue": 27.5}, "eventPositionHeading": {"value": 2715}}
}
_XER_DENM = _denm((RAW_LAT, RAW_LON), {"causeCode": 94, "subCauseCode": 3}, _location(2750, 2715))

# Each is CAR's DENM after a crash.
NOTICES = {
    "uper": _DENM,
    "btp": b"\x07\xd2\x00\x00" + _DENM,
    "behind a header": bytes(range(40, 90)) + _DENM,
    "vanetza": as_json({"fields": {"header": {"stationId": 1}, "denm": _NAP_DENM}}),
    "vanetza 1.3": as_json(_NAP_DENM_2),
    "orange 1": _orange_denm("_container", 2750, 2715),
    "orange 2": _orange_denm("", {"value": 2750}, {"value": 2715}),
    "xer": as_xml({"DENM": {"denm": _XER_DENM}}),
}

TRACKER = Fleet(
    "gps.at.1",
    "gps.at.0",
    "gps.mph",
    "mph",
    id_topic_level=2,
    topic="vans/+/fix",
    records="fixes",
    time="ms",
    heading="gps.course",
    units_per_degree=1e7,
)


def tracked(time_s=CAR.time_s):
    """CAR as TRACKER describes it, without its id."""
    gps = {"at": [RAW_LON, RAW_LAT], "mph": str(27.5 / 0.44704), "course": 271.5}
    return {"fixes": [{"ms": round(time_s * 1000), "gps": gps}]}


TRACKED = as_json({"topic": "vans/F00D0042/fix", "payload": tracked()})
