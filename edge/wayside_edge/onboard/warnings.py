"""A driver's warnings: one id for each hazard, however often the road under it is redrawn."""

from dataclasses import asdict, dataclass
from typing import Any

from wayside_edge.onboard.pose import Pose
from wayside_edge.onboard.road_ahead import Hazard

# An estimate, a queue's tail above all, moves about this much without being another hazard.
SAME_HAZARD_M = 500.0
# A hazard out of sight for two ticks has been reached or has gone.
LOST_S = 10.0


@dataclass
class _Open:
    id: str
    hazard: Hazard
    seen_s: float


class Warnings:
    def __init__(self, name: str) -> None:
        self._name = name
        self._issued = 0
        self._open: list[_Open] = []

    def update(self, pose: Pose, hazards: list[Hazard]) -> list[dict[str, Any]]:
        """A message for each hazard in sight, with its present distance, and for each that has ended."""
        messages, unseen, seen = [], self._open, list[_Open]()
        for hazard in sorted(hazards, key=lambda hazard: hazard.distance_m):
            # Two views of the road can overlap.
            if _find(seen, hazard):
                continue
            if known := _find(unseen, hazard):
                unseen.remove(known)
            self._issued += known is None
            seen.append(_Open(known.id if known else f"{self._name}-{self._issued:06d}", hazard, pose.time_s))
            messages.append(_message(seen[-1], "update" if known else "new", pose))
        lost = [warning for warning in unseen if abs(pose.time_s - warning.seen_s) >= LOST_S]
        self._open = seen + [warning for warning in unseen if warning not in lost]
        return messages + [_message(warning, "end", pose) for warning in lost]


def _find(warnings: list[_Open], hazard: Hazard) -> _Open | None:
    there = Pose(0.0, hazard.lat, hazard.lon, 0.0, 0.0)
    same = (
        w
        for w in warnings
        if w.hazard.type == hazard.type
        # A wrong-way driver is news of its own, whatever it passes.
        and (w.hazard.cause == "wrong_way") == (hazard.cause == "wrong_way")
        and there.distance_m(w.hazard.lat, w.hazard.lon) < SAME_HAZARD_M
    )
    return next(same, None)


def _message(warning: _Open, state: str, pose: Pose) -> dict[str, Any]:
    hazard = warning.hazard
    return {
        "id": warning.id,
        "state": state,
        "time": round(pose.time_s, 3),
        **asdict(hazard),
        "distance_m": None if state == "end" else round(hazard.distance_m),
        "lat": round(hazard.lat, 6),
        "lon": round(hazard.lon, 6),
    }
