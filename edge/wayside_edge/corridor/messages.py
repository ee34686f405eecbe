"""What a node sends a neighbour each tick, as compressed MessagePack. Nothing in it names a vehicle."""

import math
import zlib
from dataclasses import asdict, dataclass, field, replace
from typing import Any, get_args

import msgpack
import numpy as np

from wayside_edge.alerts.alert import KINDS
from wayside_edge.alerts.claims import Claim
from wayside_edge.arrays import Floats
from wayside_edge.corridor.joints import SHARED_SEGMENTS
from wayside_edge.detectors.interface import CAUSES_BY_RANK, EndReason, Finding
from wayside_edge.errors import InputError
from wayside_edge.ingest.ticks import TICK_S
from wayside_edge.traffic.tallies import TALLIES

FORMAT_VERSION = 1
# For each neighbour. A dual carriageway takes about a quarter of it.
BUDGET_BYTES_PER_S = 4000
MAX_MESSAGE_BYTES = round(BUDGET_BYTES_PER_S * TICK_S)
# Of claims, of findings and of ignored stretches, at one road's end.
MAX_ITEMS = 16
_MAX_UNPACKED_BYTES = 1 << 18
_MAX_TEXT = 600
# More than any road holds in a tick or learns as normal, and small enough to square in float32.
_MAX_TALLY = 1e9
# Further than a queue reaches. It stops one that fills a ring road from growing for ever.
MAX_POSITION_M = 200_000.0
_STORED_FLOAT = "<f4"


@dataclass(frozen=True)
class RoadEnd:
    """What the sender knows at one end of one of its roads. Positions are along that road."""

    road: str
    # Whether this is the end that traffic leaves by.
    downstream: bool
    # The number of the first segment that the arrays cover.
    first: int
    # For each segment, where the queue that it is in ends, however far upstream. None outside a queue.
    tails_m: list[float | None]
    # (tally, segment): what was counted since the last message, and now and then what is normal.
    tallies: Floats | None = None
    normal: Floats | None = None
    ignored_m: list[tuple[float, float]] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    # Findings for the alerts that the receiver has claimed, or passed on.
    findings: list[Finding] = field(default_factory=list)


@dataclass(frozen=True)
class Message:
    """Without ends, it only says that the sender has got this far."""

    tick: int
    ends: list[RoadEnd] = field(default_factory=list)
    # Another version of Wayside may count other things, and then its arrays are left unread.
    tally_count: int = TALLIES


def encode(message: Message) -> bytes:
    """Within the budget. Normals give way first, then tallies, then whole ends."""
    ends = [_plain(end) for end in message.ends]
    spare = [(end, name) for name in ("tallies", "normal") for end in ends if end[name] is not None]
    while True:
        plain = {"format_version": FORMAT_VERSION, "tick": message.tick, "tally_count": message.tally_count}
        packed = msgpack.packb(plain | {"ends": ends})
        payload = zlib.compress(packed, 1)
        if len(payload) <= MAX_MESSAGE_BYTES and len(packed) <= _MAX_UNPACKED_BYTES:
            return payload
        if spare:
            end, name = spare.pop()
            end[name] = None
        else:
            ends.pop()


def decode(payload: bytes) -> Message:
    """Raises InputError with the cause."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError("is larger than the budget")
    try:
        plain = msgpack.unpackb(zlib.decompressobj().decompress(payload, _MAX_UNPACKED_BYTES))
        if plain["format_version"] != FORMAT_VERSION:
            raise InputError("is in a format that needs another version of Wayside")
        count = _whole(plain["tally_count"])
        return Message(_whole(plain["tick"]), [_end(end, count) for end in plain["ends"]], count)
    except (ValueError, TypeError, LookupError, AttributeError, zlib.error, msgpack.UnpackException) as error:
        raise InputError("is damaged") from error


def moved(end: RoadEnd, road: str, by_m: float) -> RoadEnd:
    """The same along another road's positions."""

    def shift(position_m: float | None) -> float | None:
        return None if position_m is None else position_m + by_m

    return replace(
        end,
        tails_m=[shift(tail_m) for tail_m in end.tails_m],
        ignored_m=[(start_m + by_m, end_m + by_m) for start_m, end_m in end.ignored_m],
        claims=[
            replace(one, road=road, position_m=one.position_m + by_m, tail_m=one.tail_m + by_m)
            for one in end.claims
        ],
        findings=[
            replace(one, road=road, position_m=one.position_m + by_m, queue_tail_m=shift(one.queue_tail_m))
            for one in end.findings
        ],
    )


def _plain(end: RoadEnd) -> dict[str, Any]:
    def near(position_m: float) -> bool:
        return abs(position_m) <= MAX_POSITION_M

    arrays = {"tallies": end.tallies, "normal": end.normal}
    return {
        **vars(end),
        **{
            name: None if one is None else one.astype(_STORED_FLOAT).tobytes() for name, one in arrays.items()
        },
        "ignored_m": end.ignored_m[:MAX_ITEMS],
        "claims": [asdict(one) for one in end.claims if near(one.position_m)][:MAX_ITEMS],
        "findings": [
            {name: getattr(one, name) for name in _FINDING} | {"evidence": one.words()[:_MAX_TEXT]}
            for one in end.findings
            if near(one.position_m)
        ][:MAX_ITEMS],
    }


def _end(plain: dict[str, Any], tally_count: int) -> RoadEnd:
    tails_m = [_optional(_number)(one) for one in plain["tails_m"]]
    lists = (plain["ignored_m"], plain["claims"], plain["findings"])
    if len(tails_m) > SHARED_SEGMENTS or max(map(len, lists)) > MAX_ITEMS:
        raise ValueError("a list is too long")

    def array(packed: bytes | None) -> Floats | None:
        if packed is None or tally_count != TALLIES:
            return None
        values = np.frombuffer(packed, _STORED_FLOAT).reshape(TALLIES, len(tails_m))
        if not (np.abs(values) <= _MAX_TALLY).all():
            raise ValueError("a tally is out of range")
        return values

    return RoadEnd(
        road=_text(plain["road"]),
        downstream=bool(plain["downstream"]),
        first=_whole(plain["first"]),
        tails_m=tails_m,
        tallies=array(plain["tallies"]),
        normal=array(plain["normal"]),
        ignored_m=[(_number(start_m), _number(end_m)) for start_m, end_m in plain["ignored_m"]],
        claims=[Claim(**{name: read(one[name]) for name, read in _CLAIM.items()}) for one in plain["claims"]],
        findings=[
            Finding(**{name: read(one[name]) for name, read in _FINDING.items()}) for one in plain["findings"]
        ],
    )


def _number(value: Any) -> float:
    if not isinstance(value, int | float) or not abs(value) < 1e12:
        raise ValueError("not a number")
    return float(value)


def _whole(value: Any) -> int:
    return int(_number(value))


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("not text")
    return value[:_MAX_TEXT]


def _optional(read: Any) -> Any:
    return lambda value: None if value is None else read(value)


def _among(choices: tuple[str | None, ...], otherwise: str | None) -> Any:
    """A later version may have words that this one has not."""
    return lambda value: value if value in choices else otherwise


_CAUSE = _among(CAUSES_BY_RANK, None)
_CLAIM: dict[str, Any] = {
    **dict.fromkeys(("site", "road"), _text),
    **dict.fromkeys(("since", "position_m", "tail_m"), _number),
    "alert_id": _optional(_text),
    "cause": _CAUSE,
    "inferred": bool,
}
_FINDING: dict[str, Any] = {
    **dict.fromkeys(("detector", "key", "road", "evidence", "for_alert"), _text),
    **dict.fromkeys(("lane", "witnesses"), _optional(_whole)),
    "position_m": _number,
    "queue_tail_m": _optional(_number),
    "confidence": lambda value: min(max(_number(value), 0.0), 1.0),
    "kind": _among(KINDS, "unclassified"),
    "cause": _CAUSE,
    "doubted": bool,
    "may_be_waiting": bool,
    "end_reason": _among((None, *get_args(EndReason)), "no_data"),
    "wait_s": lambda value: value if value == math.inf else _number(value),
    "spot": lambda value: (_number(value[0]), _number(value[1]), _text(value[2])),
}
