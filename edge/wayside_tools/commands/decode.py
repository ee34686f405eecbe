"""`wayside decode`: one payload a line in, one JSON line out for each."""

import argparse
import codecs
import io
import json
import re
import sys
from collections.abc import Iterable, Iterator
from math import isfinite
from pathlib import Path
from typing import cast

from wayside_edge.errors import InputError
from wayside_edge.ingest import formats
from wayside_edge.ingest.formats import bsm, native
from wayside_edge.ingest.reports import Report

# The longest payload as hex with a space after each byte, and its line end.
_MAX_LINE_CHARS = 3 * formats.MAX_PAYLOAD_BYTES + 1
_VALUES = ("lat", "lon", "speed_mps", "heading_deg", "accel_mps2")
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"?')


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", default="-", metavar="FILE", help="hex or JSON payloads (default: standard input)"
    )


def run(args: argparse.Namespace) -> None:
    source = _open(args.file)
    # Windows PowerShell redirects output as UTF-16.
    is_utf16 = source.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    with io.TextIOWrapper(source, encoding="utf-16" if is_utf16 else "utf-8", errors="replace") as text:
        for line in _join_documents(_lines(text)):
            print(json.dumps(_describe_line(line)), flush=True)


def _open(name: str) -> io.BufferedReader:
    try:
        return cast(io.BufferedReader, sys.stdin.buffer) if name == "-" else Path(name).open("rb")
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from error


def _lines(text: io.TextIOWrapper) -> Iterator[str]:
    """Each line, cut off just past the limit, so that a file without line ends cannot fill the memory."""
    while line := text.readline(_MAX_LINE_CHARS + 1):
        rest = line
        while rest and not rest.endswith("\n"):
            rest = text.readline(_MAX_LINE_CHARS)
        yield line


def _join_documents(lines: Iterable[str]) -> Iterator[str]:
    """The same lines, but with pretty-printed JSON as one. An object that never closes stays as lines."""
    held: list[str] = []
    depth = held_chars = 0
    after_document = False
    for line in lines:
        if held and (line[0] not in ' \t\n"}]' or held_chars > _MAX_LINE_CHARS):
            yield from held
            held = []
        if not held:
            if after_document and line.isspace():
                continue
            depth = held_chars = 0
            after_document = False
            if not line.lstrip("\ufeff \t").startswith("{"):
                yield line
                continue
        held.append(line)
        held_chars += len(line)
        structure = _JSON_STRING.sub("", line)
        depth += structure.count("{") - structure.count("}")
        if depth <= 0:
            yield "".join(held)
            held, after_document = [], len(held) > 1
    yield from held


def _describe_line(line: str) -> dict[str, object]:
    try:
        reports = formats.decode(_payload(line))
    except formats.NotForUs as refusal:
        return {**(_describe(refusal.report) if refusal.report else {}), "skipped": str(refusal)}
    except formats.Malformed as refusal:
        return {"skipped": str(refusal)}
    first = _describe(next(report for report in reports if report is not native.UNREADABLE))
    return first if len(reports) == 1 else {**first, "reports": [_describe(report) for report in reports]}


def _payload(line: str) -> bytes:
    if len(line) > _MAX_LINE_CHARS:
        raise formats.Malformed("line too long")
    line = line.lstrip("\ufeff").strip()
    if not line:
        raise formats.Malformed("empty line")
    if line[0] in "{[":
        return line.encode()
    try:
        return bytes.fromhex("".join(line.lower().replace(":", " ").split()).removeprefix("0x"))
    except ValueError:
        raise formats.Malformed("neither hex nor JSON") from None


def _describe(report: Report) -> dict[str, object]:
    if report is native.UNREADABLE:
        return {"skipped": "unreadable record"}
    # J2735 calls its id four opaque bytes, and its tools print them as hex.
    is_bsm = report.time_wrap_s == bsm.WRAP_S and isinstance(report.vehicle_id, int)
    vehicle_id = f"{report.vehicle_id:08X}" if is_bsm else report.vehicle_id
    values = {name: getattr(report, name) for name in _VALUES}
    return {
        "vehicle_id": None if vehicle_id == "" else vehicle_id,
        **{name: value if isfinite(value) else None for name, value in values.items()},
    }
