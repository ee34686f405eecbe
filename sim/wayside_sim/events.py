"""Logged incidents, which training learns from and evaluation scores against."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Event:
    start_s: float
    end_s: float
    kind: str
    road: str
    position_m: float
    cause: str | None = None
    disruption_start_s: float | None = None
    # Where a moving cause, a slow vehicle, was at the start. It reaches position_m at the end.
    start_position_m: float | None = None
