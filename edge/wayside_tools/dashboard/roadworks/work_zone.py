"""One stretch of roadworks, whichever format it came in."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from typing import Any

from wayside_tools.dashboard.messages import writable

# A sentence or two, as the page shows it on an alert.
MAX_DESCRIPTION_CHARS = 200
_DAY_S = 86_400


class BadRoadworks(Exception):
    """A whole file or feed cannot be used. The message goes on from its name: "is not valid JSON"."""


@dataclass(frozen=True)
class Period:
    start_s: float = -math.inf
    end_s: float = math.inf
    # Within that, only at these seconds of the day (which may pass midnight), and on these days and months.
    hours_s: tuple[tuple[float, float], ...] = ()
    weekdays: tuple[int, ...] = ()
    months: tuple[int, ...] = ()
    utc_offset_s: float = 0.0

    def holds(self, time_s: float) -> bool:
        if not self.start_s <= time_s <= self.end_s:
            return False
        for from_s, to_s in self.hours_s or ((0, 0),):
            into_s = (time_s + self.utc_offset_s - from_s) % _DAY_S
            # A night shift belongs to the day on which it began.
            began = datetime.fromtimestamp(time_s - into_s, timezone(timedelta(seconds=self.utc_offset_s)))
            if (
                into_s < ((to_s - from_s) % _DAY_S or _DAY_S)
                and (not self.weekdays or began.weekday() in self.weekdays)
                and (not self.months or began.month in self.months)
            ):
                return True
        return False


@dataclass(frozen=True)
class WorkZone:
    description: str
    # (lat, lon) in the direction of travel. One is a spot, and two are only the ends of a stretch.
    points: tuple[tuple[float, float], ...]
    periods: tuple[Period, ...]
    exceptions: tuple[Period, ...] = ()
    closes_lanes: bool = False
    both_ways: bool = False
    # The direction of travel at a spot, if the source gives it.
    bearing_deg: float | None = None

    def __post_init__(self) -> None:
        if not self.points or not all(abs(lat) <= 90 and abs(lon) <= 180 for lat, lon in self.points):
            raise ValueError("it has no place in degrees")

    def active(self, time_s: float) -> bool:
        planned = any(period.holds(time_s) for period in self.periods)
        return planned and not any(period.holds(time_s) for period in self.exceptions)


@dataclass(frozen=True)
class Reading:
    zones: list[WorkZone]
    # Roadworks whose place or time could not be read.
    skipped: int = 0


def read_time(text: Any) -> datetime:
    """Both formats demand an offset. Without one it is taken for UTC. Raises ValueError."""
    moment = datetime.fromisoformat(str(text).strip().upper())
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def short_description(text: Any) -> str:
    words = " ".join(writable(text).split()) if isinstance(text, str) else ""
    if len(words) > MAX_DESCRIPTION_CHARS:
        return words[: MAX_DESCRIPTION_CHARS - 1] + "…"
    return words or "Planned roadworks"
