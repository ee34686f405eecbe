"""The demo's alerts in words, and how they compare with what really happened."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from wayside_tools.files.events import Event

# A message of the alerts topic.
AlertJson: TypeAlias = dict[str, Any]

# Where an alert may open to count as a detection: a queue grows upstream of its cause.
_UPSTREAM_M, _DOWNSTREAM_M = 1000.0, 200.0
_STATES = {"new": "ALERT", "update": "update", "end": "over"}
_KINDS = {
    "unclassified": "not classified yet",
    "transient": "transient: traffic should recover by itself",
    "precursor": "precursor: expect a lasting disruption",
}


@dataclass(frozen=True)
class Comparison:
    lines: list[str]
    # Whether some incident was both detected and given a kind.
    classified: bool


def describe(alert: AlertJson, start_s: float) -> str:
    """Times are minutes and seconds from `start_s`."""
    when = _clock(alert["time"] - start_s)
    line = f"{when}  {_STATES[alert['state']]:6}  {alert['id']}  {_place(alert['road'], alert['position_m'])}"
    if alert["state"] == "end":
        return line
    line += f", {_KINDS[alert['kind']]}"
    return f"{line}\n{'':15}{alert['evidence']}" if alert["state"] == "new" else line


def compare(alerts: Sequence[AlertJson], events: Sequence[Event], start_s: float) -> Comparison:
    unexplained = [alert for alert in alerts if alert["state"] == "new"]
    kinds = {alert["id"]: alert["kind"] for alert in alerts}
    lines, classified = [], False
    for event in events:
        cause = (event.cause or "incident").replace("_", " ")
        lines.append(
            f"What happened: {cause} on {_place(event.road, event.position_m)}, from "
            f"{_clock(event.start_s - start_s)} to {_clock(event.end_s - start_s)} ({event.kind})."
        )
        first = next((alert for alert in unexplained if _detects(alert, event)), None)
        if first is None:
            lines.append("Wayside missed it.")
            continue
        unexplained.remove(first)
        kind = kinds[first["id"]]
        classified |= kind != "unclassified"
        lines.append(
            f"Wayside detected it after {first['time'] - event.start_s:.0f} s, "
            f"{abs(first['position_m'] - event.position_m):.0f} m from the spot, "
            + ("but did not classify it." if kind == "unclassified" else f"and classified it as {kind}.")
        )
    lines.append(f"Other alerts: {len(unexplained)}.")
    return Comparison(lines, classified)


def _detects(alert: AlertJson, event: Event) -> bool:
    return bool(
        alert["road"] == event.road
        and event.start_s <= alert["time"] <= event.end_s
        and -_UPSTREAM_M <= alert["position_m"] - event.position_m <= _DOWNSTREAM_M
    )


def _place(road: str, position_m: float) -> str:
    return f"road {road} at {position_m:,.0f} m"


def _clock(elapsed_s: float) -> str:
    minutes, seconds = divmod(round(elapsed_s), 60)
    return f"{minutes:02d}:{seconds:02d}"
