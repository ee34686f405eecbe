"""Link records as messages: JSON or MessagePack, one object or an array of them."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import NamedTuple

import msgpack
import numpy as np

from wayside_edge.detectors.links.panel import Panel
from wayside_edge.detectors.links.sensor_faults import HIGHEST
from wayside_edge.ingest.formats import MAX_PAYLOAD_BYTES, Malformed
from wayside_edge.ingest.receive_clock import MAX_UNIX_TIME_S
from wayside_edge.site.toml_section import is_number

# Keeps sums and squares of a further column finite.
_MAX_MAGNITUDE = 1e30
# More than any method reads. It bounds what a record holds while it waits.
_MAX_COLUMNS = 64


class LinkRecord(NamedTuple):
    # The start of the time that it describes, to the second.
    time_s: float
    link: str
    # Only what was measured.
    values: Mapping[str, float]
    # How long that time is. A message does not say.
    lasts_s: float | None = None


def encode_records(records: Iterable[LinkRecord]) -> bytes:
    return json.dumps([{"time": one.time_s, "link": one.link, **one.values} for one in records]).encode()


def unpack_message(payload: bytes) -> list[object]:
    """What should be records. Raises Malformed."""
    if not 0 < len(payload) <= MAX_PAYLOAD_BYTES:
        raise Malformed(f"payload is not 1 to {MAX_PAYLOAD_BYTES} bytes long")
    try:
        # MessagePack's maps and arrays start with none of these.
        is_json = payload[:1] in b"{[ \t\r\n\xef"
        message = (
            json.loads(payload.decode("utf-8-sig")) if is_json else msgpack.unpackb(payload, timestamp=1)
        )
    except (ValueError, TypeError, RecursionError, msgpack.UnpackException):
        raise Malformed("neither JSON nor MessagePack") from None
    return message if isinstance(message, list) else [message]


def read_record(item: object) -> LinkRecord:
    """Raises Malformed. A value that cannot be a measurement is left out, and the others are kept."""
    if not isinstance(item, dict):
        raise Malformed("a record is not an object")
    link = item.get("link")
    if type(link) not in (str, int):
        raise Malformed("a record's link is missing, or not text or a whole number")
    if len(item) > _MAX_COLUMNS:
        raise Malformed(f"a record has more than {_MAX_COLUMNS} columns")
    values = {
        name: float(value)
        for name, value in item.items()
        # MessagePack's keys may be bytes.
        if isinstance(name, str)
        and name not in ("time", "link")
        and is_number(value)
        and _is_possible(name, value)
    }
    if not values:
        raise Malformed("a record has no possible value")
    return LinkRecord(_read_time(item.get("time")), str(link), values)


def records_of(panel: Panel) -> Iterator[LinkRecord]:
    """In time order."""
    time_s = panel.time_s.tolist()
    filled = np.logical_or.reduce([np.isfinite(column) for column in panel.values.values()])
    for step, link in zip(*np.nonzero(filled), strict=True):
        cells = ((name, float(column[step, link])) for name, column in panel.values.items())
        values = {name: value for name, value in cells if math.isfinite(value)}
        yield LinkRecord(time_s[step], panel.links[link], values, panel.interval_s)


def _is_possible(name: str, value: float) -> bool:
    return 0 <= value <= HIGHEST[name] if name in HIGHEST else abs(value) < _MAX_MAGNITUDE


def _read_time(value: object) -> float:
    if isinstance(value, str):
        try:
            is_unix = value.replace(".", "", 1).isdecimal()
            value = float(value) if is_unix else datetime.fromisoformat(value).timestamp()
        except (ValueError, OverflowError, OSError):
            value = None
    if not is_number(value) or not 0 <= value < MAX_UNIX_TIME_S:
        raise Malformed("a record's time is missing, or neither Unix seconds nor ISO 8601")
    return float(round(value))
