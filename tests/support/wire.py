"""One vehicle in each stack's JSON, and the frames and capture files that carry radio messages."""

import base64
import struct
from fractions import Fraction

from wayside_edge.ingest.reports import Report
from wayside_sim.radio.encoders import encode_bsm, encode_cam

CAR = Report(0xF00D0042, 1772431261.5, -33.8688, 151.2093, 27.5, 271.5, -1.5)
STAMP = "2026-03-02T06:01:01.700Z"
RAW_LAT, RAW_LON = -338688000, 1512093000


def _nested(id_key, accel_key):
    motion = {
        "speed": {"speedValue": 27.5},
        "heading": {"headingValue": 271.5},
        "longitudinalAcceleration": {accel_key: -1.5},
    }
    position = {"latitude": CAR.lat, "longitude": CAR.lon}
    parameters = {
        "basicContainer": {"stationType": 5, "referencePosition": position},
        "highFrequencyContainer": {"basicVehicleContainerHighFrequency": motion},
    }
    fields = {"header": {id_key: CAR.vehicle_id}, "cam": {"camParameters": parameters}}
    return {"fields": fields, "timestamp": CAR.time_s}


def _flat(*values):
    keys = ("latitude", "longitude", "speed", "heading", "acceleration")
    return {"stationID": CAR.vehicle_id, "timestamp": CAR.time_s, **dict(zip(keys, values, strict=True))}


def _orange(message, **envelope):
    return {"source_uuid": "car", "timestamp": 1772431261500, "message": message, **envelope}


def _orange_cam(motion):
    basic = {"station_type": 5, "reference_position": {"latitude": RAW_LAT, "longitude": RAW_LON}}
    return {"station_id": CAR.vehicle_id, "basic_container": basic, "high_frequency_container": motion}


def _ode(data):
    return {"metadata": {"recordGeneratedAt": STAMP}, "payload": {"data": data}}


_MOTION = {"speed": 2750, "heading": 2715, "longitudinal_acceleration": -15}
_MOTION_2 = {"basic_vehicle_container_high_frequency": {k: {"value": v} for k, v in _MOTION.items()}}
_SI = {"id": "F00D0042", "secMark": 1500, "speed": 27.5, "heading": 271.5, "accelSet": {"accelLong": -1.5}}
_RAW = {"secMark": 1500, "lat": RAW_LAT, "long": RAW_LON, "speed": 1375, "heading": 21720}
_UPER = {"version": "2.4.0", "payload": base64.b64encode(encode_cam(CAR)).decode()}

DOCUMENTS = {
    "vanetza flat": _flat(*CAR[2:7]),
    "vanetza 2022": _flat(RAW_LAT, RAW_LON, 2750, 2715, -15),
    "vanetza 2023": _nested("stationID", "longitudinalAccelerationValue"),
    "vanetza 1.4": _nested("stationId", "value"),
    "orange 1": _orange(_orange_cam(_MOTION), type="cam", version="1.1.3"),
    "orange 2": _orange(_orange_cam(_MOTION_2), message_type="cam", version="2.4.0"),
    "orange uper": _orange(_UPER, message_type="cam", version="2.4.0", message_format="asn1/uper"),
    "ode 1": _ode(
        {"coreData": {"id": "F00D0042", "accelSet": {"long": "-150"}} | {k: str(v) for k, v in _RAW.items()}}
    ),
    "ode 6": _ode({"coreData": _SI | {"position": {"latitude": CAR.lat, "longitude": CAR.lon}}}),
    "ode 9": _ode(
        {"value": {"BasicSafetyMessage": {"coreData": _RAW | {"id": "f00d0042", "accelSet": {"long": -150}}}}}
    ),
    "ode geojson": {
        "geometry": {"coordinates": [CAR.lon, CAR.lat]},
        "properties": _SI | {"messageType": "BSM", "timeStamp": STAMP},
    },
}


def geonetworking(report=CAR):
    """The EtherType and a single-hop packet."""
    btp = b"\x07\xd1\x00\x00" + encode_cam(report)
    return b"\x89\x47\x11\x00\x05\x01\x20\x50\x00\x00" + len(btp).to_bytes(2) + bytes(30) + btp


def wsmp(report=CAR):
    envelope = b"\x03\x80\x28" + encode_bsm(report)
    return b"\x88\xdc\x03\x00\x20" + bytes([len(envelope)]) + envelope


def ethernet(packet, destination=b"\xff" * 6):
    return destination + b"\x02source"[:6] + packet


def wifi(packet, control=b"\x88\x00", header_bytes=26, llc=b"\xaa\xaa\x03\x00\x00\x00"):
    return (control + b"\x00\x00" + b"\xff" * 6).ljust(header_bytes, b"\x01") + llc + packet


def radiotap(frame, flags=0):
    """With two presence words, so that the timer before the flags needs padding."""
    return struct.pack("<HHII4xQB", 0, 25, 0x8000_0003, 0, 2**64 - 1, flags) + frame


def pcap(frames, link_type=1, order="<", ticks_per_s=10**6):
    magic = 0xA1B2C3D4 if ticks_per_s == 10**6 else 0xA1B23C4D
    data = struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, link_type)
    for time_s, frame in frames:
        ticks = round(time_s % 1 * ticks_per_s)
        data += struct.pack(order + "4I", int(time_s), ticks, len(frame), len(frame)) + frame
    return data


def pcapng(frames, link_type=1, order="<", resolution=6, offset_s=0):
    """The frames are on the second interface. The first is of a kind that Wayside does not read."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        length = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + length + body + length

    ticks_per_s = 2 ** (resolution - 128) if resolution >= 128 else 10**resolution
    options = struct.pack(order + "HHB3xHHq4x", 9, 1, resolution, 14, 8, offset_s)
    data = block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))
    data += block(1, struct.pack(order + "HHI", 189, 0, 0))
    data += block(1, struct.pack(order + "HHI", link_type, 0, 0) + options) + block(4, bytes(4))
    for time_s, frame in frames:
        high, low = divmod(round(Fraction(time_s - offset_s) * ticks_per_s), 2**32)
        data += block(6, struct.pack(order + "5I", 1, high, low, len(frame), len(frame)) + frame)
    return data
