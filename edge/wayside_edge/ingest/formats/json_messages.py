"""JSON payloads: parsed once, then offered to each stack's module, which knows its own by their keys."""

import json
from collections.abc import Callable
from typing import NoReturn

from wayside_edge.ingest.formats import ode, orange, vanetza_nap
from wayside_edge.ingest.formats.json_fields import Document
from wayside_edge.ingest.formats.refusals import Malformed
from wayside_edge.ingest.reports import Report

# Each returns None for a document that is not its own.
_DIALECTS: tuple[Callable[[Document], list[Report] | None], ...] = (
    orange.decode,
    ode.decode,
    vanetza_nap.decode,
)


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not JSON")


_PARSER = json.JSONDecoder(parse_constant=_refuse_constant)


def decode(payload: bytes) -> list[Report]:
    try:
        document = _PARSER.decode(payload.decode().removeprefix("\ufeff"))
    except RecursionError:
        raise Malformed("JSON nested too deeply") from None
    except ValueError:
        raise Malformed("truncated or invalid JSON") from None
    match document:
        # A message saved together with its topic.
        case {"topic": str(), "payload": dict() as message} if "metadata" not in document:
            document = message
    if type(document) is dict:
        for dialect in _DIALECTS:
            if reports := dialect(document):
                return reports
    raise Malformed("unknown JSON format")
