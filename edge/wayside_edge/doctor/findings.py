"""One line of a diagnosis, and the wording that the checks share."""

from dataclasses import dataclass
from typing import Literal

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
        text = "".join(char if char.isprintable() else " " for char in self.text)
        return f"{self.level:<6}{self.check:<10}{text}"


def counted(count: int, noun: str) -> str:
    """
    >>> counted(4210, "message"), counted(1, "road")
    ('4,210 messages', '1 road')
    """
    return f"{count:,} {noun}{'s' * (count != 1)}"


def shortened(value: object) -> str:
    text = str(value)
    return text if len(text) <= _MAX_QUOTED_CHARS else f"{text[:_MAX_QUOTED_CHARS]}..."


def duration(time_s: float) -> str:
    for unit, unit_s in (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if abs(time_s) >= 2 * unit_s:
            return f"{abs(time_s) / unit_s:,.0f} {unit}"
    return f"{abs(time_s):.0f} s"
