"""JSON and XML payloads: parsed once, then offered to each dialect, which knows its own by their keys."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NoReturn

from wayside_edge.ingest.formats import native, text
from wayside_edge.ingest.formats.documents import fleets, ode, orange, standard, vanetza_nap
from wayside_edge.ingest.formats.documents.by_name import Fields, walk
from wayside_edge.ingest.formats.documents.xml_tree import parse_xml
from wayside_edge.ingest.formats.json_fields import Document
from wayside_edge.ingest.formats.refusals import Malformed, NotForUs, Refusal
from wayside_edge.ingest.reports import Report
from wayside_edge.site import Fleet

STARTS = ("{", "[", "<")
UNKNOWN_JSON = "unknown JSON format"

# Each returns None for a document that is not its own.
_STACKS: tuple[Callable[[Document], list[Report] | None], ...] = (
    orange.decode,
    ode.decode,
    vanetza_nap.decode,
)


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not JSON")


_PARSER = json.JSONDecoder(parse_constant=_refuse_constant)


def with_topic(topic: str, payload: bytes) -> bytes:
    """A JSON payload as one that also names its topic. That comes last, so the payload cannot replace it."""
    content = payload.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\n\0")
    if not content.startswith((b"{", b"[")):
        return payload
    return b'{"payload":%b,"topic":%b}' % (content, json.dumps(topic).encode())


def decode(
    content: str, own_fleets: Sequence[Fleet], decode_carried: Callable[[Iterable[bytes]], list[Report]]
) -> list[Report]:
    """`decode_carried` is given the hex and base64 in a document that no dialect reads."""
    is_xml = content[0] == "<"
    document, topic = parse_xml(content) if is_xml else _parse_json(content), None
    if type(document) is dict and "topic" in document and "metadata" not in document:
        match document:
            case {"topic": str(name), "payload": dict() | list() as message}:
                document, topic = message, name
    if own_fleets and (reports := fleets.decode(document, topic, own_fleets)):
        return reports
    try:
        reports = _read_object(document, topic) if isinstance(document, dict) else _read_list(document, topic)
        if reports:
            return reports
    except NotForUs as refusal:
        # A stack's envelope may hold a message that is still encoded.
        if refusal.report is None and (reports := decode_carried(_encoded(document))):
            return reports
        raise
    if reports := decode_carried(_encoded(document)):
        return reports
    if fleet := fleets.owner(topic, own_fleets):
        raise Malformed(
            f"JSON on a fleet's topic without {'.'.join(filter(None, (fleet.records, fleet.lat)))}"
        )
    raise Malformed("unknown XML format" if is_xml else UNKNOWN_JSON)


def _read_object(document: Document, topic: str | None) -> list[Report] | None:
    if reports := _read_dialect(document, topic):
        return reports
    fields = Fields(document)
    # The standard's names are found at any depth, so a wrapper such as {"messages": [...]} must be split
    # first, or it would be one message. A list that is refused may be a part of one message.
    with suppress(Refusal):
        if fields.objects and (reports := _read_list(fields.objects, topic)):
            return reports
    return standard.decode(fields)


def _read_item(item: Any, topic: str | None) -> list[Report] | None:
    return (_read_dialect(item, topic) or standard.decode(Fields(item))) if type(item) is dict else None


def _read_dialect(document: Document, topic: str | None) -> list[Report] | None:
    for stack in _STACKS:
        if reports := stack(document):
            return reports
    return fleets.decode_known(document, topic)


def _read_list(items: list[Any], topic: str | None) -> list[Report] | None:
    """Each item is a message of its own. A bad one is counted, and the others are kept."""
    if len(items) > native.MAX_BATCH_REPORTS:
        raise Malformed(f"batch of more than {native.MAX_BATCH_REPORTS} records")
    reports: list[Report] = []
    refusal: Refusal | None = None
    for item in items:
        try:
            reports += _read_item(item, topic) or [native.UNREADABLE]
        except NotForUs as other:
            refusal = other
        except Malformed as fault:
            refusal = fault
            reports.append(native.UNREADABLE)
    if any(report is not native.UNREADABLE for report in reports):
        return reports[: native.MAX_BATCH_REPORTS]
    if refusal:
        raise refusal
    return None


def _parse_json(content: str) -> Any:
    try:
        return _PARSER.decode(content.rstrip("\0"))
    except RecursionError:
        raise Malformed("JSON nested too deeply") from None
    except ValueError:
        raise Malformed("truncated or invalid JSON") from None


def _encoded(document: Any) -> Iterator[bytes]:
    for _, value in walk(document):
        if type(value) is str:
            yield from text.stretches(value)
        elif type(value) is list and 2 * len(value) >= text.MIN_CARRIED_CHARS:
            # JavaScript writes bytes as numbers, and Java as signed ones.
            yield from [bytes(one % 256 for one in value)] if all(map(_is_byte, value)) else []


def _is_byte(value: Any) -> bool:
    return type(value) is int and -128 <= value < 256
