"""Reports as the shortest valid BSM and CAM, for the harness. What a report lacks is marked unavailable."""

from math import isfinite

from wayside_edge.ingest.formats import bsm, cam
from wayside_edge.ingest.reports import Report

_PASSENGER_CAR = 5


def encode_bsm(report: Report) -> bytes:
    """A J2735 MessageFrame. The report has a 32-bit integer id and Unix time."""
    timed = isfinite(report.time_s)
    time_ms = round(report.time_s * 1000) if timed else 0
    body = _pack(
        (3, 0),  # no extension, part II or regional data
        (7, time_ms // 100 % 128),  # msgCnt, as a 10 Hz sender counts
        (32, _station_id(report)),
        (16, time_ms % 60_000 if timed else 65_535),
        (31, _scaled(report.lat, 1e7, -900_000_000, 900_000_000, unavailable=900_000_001)),
        (32, _scaled(report.lon, 1e7, -1_799_999_999, 1_800_000_000, unavailable=1_800_000_001)),
        (16, 0),  # elevation
        (32, 0xFFFFFFFF),  # accuracy
        (3, 7),  # transmission
        (13, _scaled(report.speed_mps, 50, 0, 8190, unavailable=8191)),
        (15, _heading(report, steps=28_800, unavailable=28_800)),
        (8, 253),  # steering angle
        (12, _scaled(report.accel_mps2, 100, -2000, 2000, unavailable=2001)),
        (12, 4001),  # lateral acceleration
        (8, 0),  # vertical acceleration
        (16, 32_767),  # yaw rate: zero, as it has no marker
        (15, 1 << 14),  # brakes
        (22, 0),  # size
    )
    return bytes((0, bsm.MESSAGE_ID, len(body))) + body


def encode_cam(report: Report) -> bytes:
    """A bare version 2 CAM of a passenger car. The report has a 32-bit integer id and Unix time."""
    if not isfinite(report.time_s):
        raise ValueError("a CAM cannot mark its time unavailable")
    return _pack(
        (8, 2),  # protocol version
        (8, cam.MESSAGE_ID),
        (32, _station_id(report)),
        (16, (round(report.time_s * 1000) - cam.ITS_EPOCH_UNIX_MS) % 65_536),
        (4, 0),  # no extensions or optional containers
        (8, _PASSENGER_CAR),
        (31, _scaled(report.lat, 1e7, -900_000_000, 900_000_000, unavailable=900_000_001)),
        (32, _scaled(report.lon, 1e7, -1_800_000_000, 1_800_000_000, unavailable=1_800_000_001)),
        (24, 0xFFFFFF),  # confidence ellipse: axes
        (12, 3601),  # confidence ellipse: orientation
        (20, 900_001),  # altitude
        (4, 15),  # its confidence
        (9, 0),  # a vehicle's high-frequency container, without optional fields
        (12, _heading(report, steps=3600, unavailable=3601)),
        (7, 126),  # its confidence
        (14, _scaled(report.speed_mps, 100, 0, 16_382, unavailable=16_383)),
        (7, 126),  # its confidence
        (2, 0),  # driving forward
        (10, 1022),  # length
        (3, 4),  # trailer
        (6, 61),  # width
        (9, _scaled(report.accel_mps2, 10, -160, 160, unavailable=161)),
        (7, 102),  # its confidence
        (11, 2046),  # curvature
        (3, 7),  # its confidence
        (3, 2),  # its calculation mode
        (16, 65_533),  # yaw rate
        (4, 8),  # its confidence
    )


def _station_id(report: Report) -> int:
    if isinstance(report.vehicle_id, str) or not 0 <= report.vehicle_id < 2**32:
        raise ValueError("a BSM or CAM needs a 32-bit integer as its vehicle id")
    return int(report.vehicle_id)


def _scaled(value: float, per_unit: float, low: int, high: int, *, unavailable: int) -> int:
    """A value as UPER stores it: counted from its lower bound. It saturates, as a sensor does."""
    return (min(max(round(value * per_unit), low), high) if isfinite(value) else unavailable) - low


def _heading(report: Report, *, steps: int, unavailable: int) -> int:
    return round(report.heading_deg * steps / 360) % steps if isfinite(report.heading_deg) else unavailable


def _pack(*fields: tuple[int, int]) -> bytes:
    """Join (width in bits, value) pairs, and pad to whole bytes."""
    bits = length = 0
    for width, value in fields:
        bits = bits << width | value
        length += width
    return (bits << -length % 8).to_bytes((length + 7) // 8)
