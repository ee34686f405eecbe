"""An order to go back from a deployed model. It is signed, and travels, as a bundle does."""

import json
import math
from dataclasses import asdict, dataclass

from wayside_edge.errors import InputError

# "previous" ran before the newest bundle was accepted. "built-in" is what the node starts with.
TARGETS = ("previous", "built-in")
# A bundle is a zip, so neither can pass for the other.
_MAGIC = b"WAYBACK\n"


@dataclass(frozen=True)
class ReturnOrder:
    to: str
    # Unlike a bundle, it is good for one model of one site.
    site: str
    link_method: str | None
    # Unix time. It must be later than the last order's, and than the version that it goes back from.
    issued_s: float

    def pack(self) -> bytes:
        return _MAGIC + json.dumps(asdict(self)).encode()


def parse_order(content: bytes) -> ReturnOrder | None:
    """None if this is no order. Raises InputError."""
    if not content.startswith(_MAGIC):
        return None
    try:
        order = ReturnOrder(**json.loads(content[len(_MAGIC) :]))
        if order.to in TARGETS and math.isfinite(order.issued_s):
            return order
    except (ValueError, TypeError, OverflowError, RecursionError):
        pass
    raise InputError("it is an order that this Wayside cannot read")
