"""A TIM decoder that pycrate compiles from a grammar, since no package has J2735's definitions.

It covers advisories on a path of absolute points. The reference messages check the grammar.
"""

import tempfile
from functools import cache
from pathlib import Path

from pycrate_asn1c.asnproc import GLOBAL, PycrateGenerator, compile_text, generate_modules

_GRAMMAR = """
Tim DEFINITIONS AUTOMATIC TAGS ::= BEGIN
Frame ::= SEQUENCE { messageId INTEGER (0..32767), value OCTET STRING, ... }
Unused ::= NULL
Reserved ::= INTEGER (0..31)
Minute ::= INTEGER (0..527040)
Lat ::= INTEGER (-900000000..900000001)
Lon ::= INTEGER (-1799999999..1800000001)
Slices ::= OCTET STRING (SIZE(2))
Position ::= SEQUENCE { lat Lat, long Lon, elevation Unused OPTIONAL, regional Unused OPTIONAL, ... }
Body ::= SEQUENCE {
    msgCnt INTEGER (0..127), timeStamp Minute OPTIONAL, packetID OCTET STRING (SIZE(9)) OPTIONAL,
    urlB Unused OPTIONAL, dataFrames SEQUENCE (SIZE(1..8)) OF DataFrame, regional Unused OPTIONAL, ... }
DataFrame ::= SEQUENCE {
    doNotUse1 Reserved, frameType ENUMERATED { unknown, advisory, roadSignage, commercialSignage, ... },
    msgId CHOICE { furtherInfoID Unused, roadSignID Sign },
    startYear INTEGER (0..4095) OPTIONAL, startTime Minute, durationTime INTEGER (0..32000),
    priority INTEGER (0..7), doNotUse2 Reserved, regions SEQUENCE (SIZE(1..16)) OF Region,
    doNotUse3 Reserved, doNotUse4 Reserved,
    content CHOICE { advisory SEQUENCE (SIZE(1..100)) OF Item, b Unused, c Unused, d Unused, e Unused },
    url Unused OPTIONAL, ... }
Sign ::= SEQUENCE {
    position Position, viewAngle Slices, mutcdCode ENUMERATED { a, b, warning, d, e, f, g, ... } OPTIONAL,
    crc Unused OPTIONAL }
Region ::= SEQUENCE {
    name Unused OPTIONAL, id Unused OPTIONAL, anchor Position OPTIONAL, laneWidth INTEGER (0..32767) OPTIONAL,
    directionality ENUMERATED { unavailable, forward, reverse, both } OPTIONAL, closedPath BOOLEAN OPTIONAL,
    direction Slices OPTIONAL, description CHOICE { path Path, b Unused, c Unused, ... } OPTIONAL,
    regional Unused OPTIONAL, ... }
Path ::= SEQUENCE { scale Unused OPTIONAL, offset CHOICE { xy Nodes, ll Unused } }
Nodes ::= CHOICE { nodes SEQUENCE (SIZE(2..63)) OF Node, computed Unused, ... }
Node ::= SEQUENCE {
    delta CHOICE { a Unused, b Unused, c Unused, d Unused, e Unused, f Unused,
                   node-LatLon SEQUENCE { lon Lon, lat Lat }, regional Unused },
    attributes Unused OPTIONAL, ... }
Item ::= SEQUENCE { item CHOICE { itis INTEGER (0..65535), text Unused } }
END
"""


@cache
def _module():
    GLOBAL.clear()
    compile_text(_GRAMMAR)
    with tempfile.TemporaryDirectory() as folder:
        generate_modules(PycrateGenerator, str(path := Path(folder, "tim.py")))
        exec(path.read_text(), names := {})
    return names["Tim"]


def decode_tim(payload):
    """In the form of the reference messages' expected values."""
    frame, body = _module().Frame, _module().Body
    frame.from_uper(payload)
    assert (frame.get_val()["messageId"], frame.to_uper()) == (31, payload)
    body.from_uper(inner := frame.get_val()["value"])
    assert body.to_uper() == inner
    return _plain(body.get_val())


def _plain(value):
    if isinstance(value, tuple):
        value = dict([value])
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_plain(inner) for inner in value]
    return value.hex() if isinstance(value, bytes) else value
