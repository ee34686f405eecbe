"""One message on the alerts topic."""

import json
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Alert:
    id: str
    # "new", "update" or "end".
    state: str
    time: float
    road: str
    position_m: int
    lat: float
    lon: float
    # "unclassified", then "transient" or "precursor".
    kind: str
    confidence: float
    detector: str
    # When the alert was opened.
    since: float
    # "blocked_lane", "stopped_vehicle" or "slowdown"; None if the model does not say.
    cause: str | None
    queue_tail_m: int | None
    queue_length_m: int
    evidence: str

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def as_json(self) -> str:
        return json.dumps(self.as_dict())
