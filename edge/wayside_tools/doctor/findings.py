"""One line of a diagnosis, and the wording that the checks share."""

from dataclasses import dataclass
from typing import Literal

from wayside_edge.wording import without_controls

# Topics and health come from the network, and may be of any length.
_MAX_QUOTED_CHARS = 160


@dataclass(frozen=True)
class Finding:
    # A "note" is worth knowing, but only a "FAULT" makes the set-up unhealthy.
    level: Literal["ok", "note", "FAULT"]
    check: str
    text: str

    @property
    def is_fault(self) -> bool:
        return self.level == "FAULT"

    def __str__(self) -> str:
        return f"{self.level:<6}{self.check:<10}{without_controls(self.text)}"


def shortened(value: object) -> str:
    text = str(value)
    return text if len(text) <= _MAX_QUOTED_CHARS else f"{text[:_MAX_QUOTED_CHARS]}..."


def duration(time_s: float) -> str:
    for unit, unit_s in (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if abs(time_s) >= 2 * unit_s:
            return f"{abs(time_s) / unit_s:,.0f} {unit}"
    return f"{abs(time_s):.0f} s"
