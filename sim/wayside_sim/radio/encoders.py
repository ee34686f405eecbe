"""Reports as the shortest valid BSM, CAM and DENM, for the harness. What one lacks is marked unavailable."""

from math import isfinite

from wayside_edge.ingest.formats import bsm, bsm_flags, cam, denm
from wayside_edge.ingest.reports import Flag, Report

_PASSENGER_CAR = 5
# As car makers set it for a breakdown.
_VALIDITY_S = 30


def encode_bsm(report: Report) -> bytes:
    """A J2735 MessageFrame. The report has a 32-bit integer id and Unix time."""
    timed = isfinite(report.time_s)
    time_ms = round(report.time_s * 1000) if timed else 0
    part_2 = _part_2(report.flags)
    body = _pack(
        (3, 0b010 if part_2 else 0),  # no extension or regional data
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
        *part_2,
    )
    return bytes((0, bsm.MESSAGE_ID, len(body))) + body


def _part_2(flags: int) -> list[tuple[int, int]]:
    """Safety extensions with event flags. A BSM has no place for the other flags."""
    last = bsm_flags.EVENT_BITS - 1
    events = sum(1 << last - place for flag, (place, _) in bsm_flags.EVENTS.items() if flags & flag)
    # One item, its id and its length; then events alone, in their first edition's length, and padding.
    return (
        [(3, 0), (6, 0), (8, 3), (5, 0b01000), (1 + bsm_flags.EVENT_BITS, events), (5, 0)] if events else []
    )


def encode_cam(report: Report) -> bytes:
    """A bare version 2 CAM of a passenger car. The report has a 32-bit integer id and Unix time."""
    if not isfinite(report.time_s):
        raise ValueError("a CAM cannot mark its time unavailable")
    brakes = bool(report.flags & Flag.HARD_BRAKE.value)
    role = next((role for role, flag in cam.ROLES.items() if report.flags & flag), 0)
    lights = cam.BOTH_INDICATORS if report.flags & Flag.HAZARD.value else 0
    return _pack(
        (8, 2),  # protocol version
        (8, cam.MESSAGE_ID),
        (32, _station_id(report)),
        (16, (round(report.time_s * 1000) - cam.ITS_EPOCH_UNIX_MS) % 65_536),
        (4, 0b0100 if role or lights else 0),  # whether it has a low-frequency container
        (8, _PASSENGER_CAR),
        *_etsi_position(report),
        (9, brakes << 6),  # a vehicle's high-frequency container, and whether it has acceleration control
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
        *([(7, cam.EMERGENCY_BRAKE)] if brakes else []),
        *([(5, role), (8, lights), (6, 0)] if role or lights else []),  # without a path
    )


def encode_denm(notice: Report) -> bytes:
    """A passenger car's bare version 2 DENM, of the cause that says the most of the notice's flags."""
    causes = [
        (flags.bit_count(), cause) for cause, flags in denm.CAUSES.items() if flags in Flag(notice.flags)
    ]
    ends = not causes
    its_ms = max(round(notice.time_s * 1000) - cam.ITS_EPOCH_UNIX_MS, 1)
    management = (
        *((8, 2), (8, denm.MESSAGE_ID), (32, _station_id(notice))),
        (3, 0 if ends else 0b110),  # a situation and a location
        (6, ends << 4 | 0b10),  # a termination, and a validity
        *((32, _station_id(notice)), (16, 0), (42, its_ms), (42, its_ms)),
        (ends, 0),  # a cancellation
        *_etsi_position(notice),
        *((17, _VALIDITY_S), (8, _PASSENGER_CAR)),
    )
    if ends:
        return _pack(*management)
    cause, sub_cause = max(causes, key=lambda one: one[0])[1]
    return _pack(
        *management,
        *((7, 0b0000010), (8, cause), (8, sub_cause)),  # of the lowest quality
        (4, 0b0110),  # a speed and a heading
        *((14, _scaled(notice.speed_mps, 100, 0, 16_382, unavailable=16_383)), (7, 126)),
        *((12, _heading(notice, steps=3600, unavailable=3601)), (7, 126)),
        (9, 0),  # one trace, without points
    )


def notice_of(report: Report) -> Report | None:
    """The DENM that a European car sends for what its CAM cannot say."""
    crashed, disabled = report.flags & Flag.AIRBAG.value, report.flags & Flag.DISABLED.value
    if not (crashed or disabled):
        return None
    return report._replace(
        flags=(Flag.NOTICE | Flag.STATIONARY | (Flag.CRASH if crashed else Flag.DISABLED)).value
    )


def _etsi_position(report: Report) -> list[tuple[int, int]]:
    return [
        (31, _scaled(report.lat, 1e7, -900_000_000, 900_000_000, unavailable=900_000_001)),
        (32, _scaled(report.lon, 1e7, -1_800_000_000, 1_800_000_000, unavailable=1_800_000_001)),
        (24, 0xFFFFFF),  # confidence ellipse: axes
        (12, 3601),  # confidence ellipse: orientation
        (20, 900_001),  # altitude
        (4, 15),  # its confidence
    ]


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
