"""`wayside decode`: one JSON line out for each payload, be it a line of text or a message of a capture."""

import argparse
import codecs
import io
import json
import logging
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from math import isfinite
from pathlib import Path
from typing import cast

from wayside_edge.errors import InputError
from wayside_edge.ingest.formats import MAX_PAYLOAD_BYTES, Decoder, Refusal, bsm, native, text
from wayside_edge.ingest.reports import NOTICE_REASON, Flag, Report
from wayside_edge.site.site_file import load_site
from wayside_edge.site.text_encoding import ByteStream, open_bytes
from wayside_tools.doctor.messages import why_unusable
from wayside_tools.files.recordings.reading import MAGICS, MessageFile, recognise_messages

log = logging.getLogger(__name__)

# The longest payload as hex with a space after each byte, and its line end.
_MAX_LINE_CHARS = 3 * MAX_PAYLOAD_BYTES + 1
_VALUES = ("lat", "lon", "speed_mps", "heading_deg", "accel_mps2")
_ROLES = Flag.ROADWORKS | Flag.EMERGENCY
_STATES = Flag.HAZARD | Flag.HARD_BRAKE | Flag.ABS | Flag.AIRBAG | Flag.DISABLED
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"?')
_XML_TAG = re.compile(r"<(/?)[^?!<>][^<>]*?(/?)>")
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_GZIP_MAGIC = b"\x1f\x8b"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        default="-",
        metavar="FILE",
        help="one payload a line, a recording or a capture (default: standard input)",
    )
    parser.add_argument("--site", type=Path, help="a site file, for the JSON that its [[fleets]] describe")


def run(args: argparse.Namespace) -> None:
    decoder = Decoder(load_site(args.site, roads_required=False).fleets if args.site else ())
    for payload in _payloads(args.file, decoder):
        print(json.dumps(_describe_payload(decoder, payload)), flush=True)


def _payloads(name: str, decoder: Decoder) -> Iterator[bytes]:
    if name == "-":
        yield from _stream_payloads(cast(io.BufferedReader, sys.stdin.buffer), "standard input", decoder)
    elif file := recognise_messages(Path(name)):
        yield from _recorded_payloads(file, name)
    else:
        with open_bytes(Path(name)) as stream:
            yield from _stream_payloads(stream, name, decoder)


def _recorded_payloads(file: MessageFile, name: str) -> Iterator[bytes]:
    yield from (payload for _, payload in file)
    for fault in file.faults():
        log.warning("%s: %s", name, fault)


def _stream_payloads(stream: ByteStream, name: str, decoder: Decoder) -> Iterator[bytes]:
    start = stream.peek(MAX_PAYLOAD_BYTES)
    if start.startswith((*MAGICS, _GZIP_MAGIC)):
        # The readers of captures need a file.
        with tempfile.TemporaryDirectory(prefix="wayside-") as folder:
            with (path := Path(folder, "input")).open("wb") as copy:
                shutil.copyfileobj(stream, copy)
            if (file := recognise_messages(path)) is None:
                raise InputError(f"{name}: is compressed, and no recording or capture: unpack it first")
            yield from _recorded_payloads(file, name)
        return
    # Windows PowerShell redirects output as UTF-16.
    is_utf16 = start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    if not is_utf16 and _is_binary(start, decoder):
        # A line feed is then a byte like any other.
        log.info("%s: is not text, a recording or a capture, so it is read as one message", name)
        yield stream.read(MAX_PAYLOAD_BYTES + 1)
        return
    # Bytes that are not UTF-8 reach the decoder as they would in a node.
    encoding, errors = ("utf-16", "replace") if is_utf16 else ("utf-8", "surrogateescape")
    with io.TextIOWrapper(stream, encoding, errors) as lines:
        for line in _join_documents(_lines(lines)):
            # A node would refuse so long a text, but take the message that it stands for.
            yield (len(line) > MAX_PAYLOAD_BYTES and text.to_bytes(line)) or line.strip().encode(
                errors=errors
            )


def _is_binary(start: bytes, decoder: Decoder) -> bool:
    """Text may have a few stray bytes."""
    controls = len(_CONTROL_BYTE.findall(start))
    return controls > max(2, len(start) / 50) or (controls > 0 and "lat" in _describe_payload(decoder, start))


def _lines(source: io.TextIOWrapper) -> Iterator[str]:
    """Each line, cut off just past the limit, so that a file without line ends cannot fill the memory."""
    while line := source.readline(_MAX_LINE_CHARS + 1):
        rest = line
        while rest and not rest.endswith("\n"):
            rest = source.readline(_MAX_LINE_CHARS)
        yield line


def _join_documents(lines: Iterable[str]) -> Iterator[str]:
    """The same lines, but with pretty-printed JSON or XML as one. One that never closes stays as lines."""
    held: list[str] = []
    depth = held_chars = 0
    after_document = is_xml = False
    for line in lines:
        if held and (line[0] not in (" \t\n<" if is_xml else ' \t\n"}]') or held_chars > _MAX_LINE_CHARS):
            yield from held
            held = []
        if not held:
            if after_document and line.isspace():
                continue
            depth = held_chars = 0
            first = line.lstrip("\ufeff \t")[:1]
            after_document, is_xml = False, first == "<"
            if first not in ("{", "[", "<"):
                yield line
                continue
        held.append(line)
        held_chars += len(line)
        depth += _depth_change(line, is_xml)
        # An XML declaration on a line of its own is not yet a document.
        if depth <= 0 and not line.rstrip().endswith(("?>", "-->")):
            yield "".join(held)
            held, after_document = [], len(held) > 1
    yield from held


def _depth_change(line: str, is_xml: bool) -> int:
    if is_xml:
        return sum(-1 if closes else not empty for closes, empty in _XML_TAG.findall(line))
    structure = _JSON_STRING.sub("", line)
    return sum(map(structure.count, "{[")) - sum(map(structure.count, "}]"))


def _describe_payload(decoder: Decoder, payload: bytes) -> dict[str, object]:
    try:
        reports = decoder.decode(payload)
    except Refusal as refusal:
        values = _values(refusal.report) if refusal.report else {}
        return {**values, "skipped": str(refusal) if payload else "empty line"}
    first = _describe(next(report for report in reports if report is not native.UNREADABLE))
    return first if len(reports) == 1 else {**first, "reports": [_describe(report) for report in reports]}


def _describe(report: Report) -> dict[str, object]:
    """With what a node makes of it."""
    if report is native.UNREADABLE:
        return {"skipped": "unreadable record"}
    if cause := why_unusable(report):
        return {**_values(report), "rejected": cause}
    return _values(report) | ({"skipped": NOTICE_REASON} if report.flags & Flag.NOTICE else {})


def _values(report: Report) -> dict[str, object]:
    # J2735 calls its id four opaque bytes, and its tools print them as hex.
    is_bsm = report.time_wrap_s == bsm.WRAP_S and isinstance(report.vehicle_id, int)
    vehicle_id = f"{report.vehicle_id:08X}" if is_bsm else report.vehicle_id
    numbers, flags = {name: getattr(report, name) for name in _VALUES}, Flag(report.flags)
    values: dict[str, object] = {
        "vehicle_id": None if vehicle_id == "" else vehicle_id,
        **{name: value if isfinite(value) else None for name, value in numbers.items()},
        "flags": (flags & _STATES).words,
    }
    if Flag.NOTICE in flags:
        values["notice"] = (flags & ~Flag.NOTICE).words
    elif flags & _ROLES:
        values["role"] = (flags & _ROLES).words[0]
    return values
