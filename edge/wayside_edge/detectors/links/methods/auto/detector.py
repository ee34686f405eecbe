"""Scores, alerts and explanations of `auto`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.detectors.links.detector import Fitted, Verdicts, run_lengths
from wayside_edge.detectors.links.methods.auto.days import (
    comparable,
    day_types,
    fold,
    slots_of,
    stack_columns,
)
from wayside_edge.detectors.links.methods.auto.distance import (
    PROFILE,
    STATE,
    View,
    distance_to_nearest,
    slot_offsets,
)
from wayside_edge.detectors.links.panel import DAY_S, DENSITY, FLOW, OCCUPANCY, SPEED, Panel

# The last five weeks join the fitted days, so the detector follows the seasons without a refit.
RECENT_DAYS = 35
MEMORY_STEPS, MEMORY_DECAY = 8, 0.65
# One wild interval must not raise the scores after it for long.
MAX_REMEMBERED_DISTANCE = 4.0
# An alert needs this long, or this many short intervals.
PERSISTENCE_S, MAX_PERSISTENCE_STEPS = 600.0, 3
# Beyond ordinary variation in free flow.
SLOWED_SHARE = 0.8
# Lower than on any holiday: the road is closed somewhere before the link.
COLLAPSED_SHARE = 0.15
# Working arrays stay within some tens of megabytes.
_MAX_CELLS = 1 << 20
_WORDS = {
    FLOW: ("Flow", " vehicles an hour"),
    SPEED: ("Speed", " km/h"),
    DENSITY: ("Density", " vehicles a km"),
    OCCUPANCY: ("Occupancy", "%"),
}


@dataclass(frozen=True)
class _Days:
    numbers: Ints
    types: Ints
    # (day, slot, link, quantity)
    values: Floats


class Detector:
    # The remembered steps can lie in the day before, and a clock change adds an hour.
    history_s = (RECENT_DAYS + 2.0) * DAY_S

    def __init__(self, fitted: Fitted) -> None:
        arrays = fitted.arrays
        self._quantities: list[str] = fitted.settings["quantities"]
        self._holidays, self._threshold = arrays["holidays"], arrays["threshold"]
        self._fitted = _Days(arrays["days"], day_types(arrays["days"], self._holidays), arrays["past"])
        # Both are (day type, slot, link, quantity), and NaN for a quantity that a link lacks.
        self._profile, self._unit = arrays["profile"], arrays["unit"]
        self._by_weekday = arrays["by_weekday"]
        self._has = np.isfinite(self._profile).any(axis=(0, 1))
        self._has_state = self._has.sum(axis=1) > 1

    def detect(self, panel: Panel, first: int = 0) -> Verdicts:
        start = max(0, first - MEMORY_STEPS - MAX_PERSISTENCE_STEPS)
        values = stack_columns(panel, self._quantities)
        distance = self._distances(panel, values, start)
        seen, usual = values[start:], self._usual(panel)[start:]
        direction = np.sign(np.nansum(seen - usual, axis=-1))
        memory = np.where(self._has_state, STATE.memory, PROFILE.memory)
        score = (distance + memory * _remembered(distance, direction)) / self._threshold
        persistence = min(MAX_PERSISTENCE_STEPS, math.ceil(PERSISTENCE_S / panel.interval_s))
        alert = run_lengths((score >= 1) & self._matters(seen, usual)) >= persistence
        return Verdicts(score[first - start :], alert[first - start :])

    def explain(self, panel: Panel, step: int, link: int) -> str:
        now = panel.steps(step, step + 1)
        seen, usual = stack_columns(now, self._quantities)[0, link], self._usual(now)[0, link]
        sentences = [
            f"{_WORDS[name][0]} is {value:,.0f}{_WORDS[name][1]}, "
            f"where {expected:,.0f} is usual at this time."
            for name, value, expected in zip(self._quantities, seen.tolist(), usual.tolist(), strict=True)
            if math.isfinite(value + expected)
        ]
        return " ".join(sentences) or "Nothing was measured that can be compared with earlier days."

    def _usual(self, panel: Panel) -> Floats:
        usual: Floats = self._profile[day_types(panel.day, self._holidays), slots_of(panel)]
        return usual

    def _matters(self, seen: Floats, usual: Floats) -> Bools:
        """Where speed can be told, traffic that flows freely is no incident, however odd its volume."""
        with np.errstate(all="ignore"):
            shares = dict(zip(self._quantities, np.moveaxis(seen / usual, -1, 0), strict=True))
            unknown = np.full(seen.shape[:-1], np.nan)
            flow, speed = shares.get(FLOW, unknown), shares.get(SPEED, unknown)
            for crowding in (shares.get(DENSITY, unknown), shares.get(OCCUPANCY, unknown)):
                speed = np.where(np.isnan(speed), np.nan_to_num(flow, nan=1.0) / crowding, speed)
        matters: Bools = np.isnan(speed) | (speed < SLOWED_SHARE) | (flow < COLLAPSED_SHARE)
        return matters

    def _distances(self, panel: Panel, values: Floats, start: int) -> Floats:
        distance = np.full((len(panel), len(panel.links)), np.nan)
        day, slot = panel.day, slots_of(panel)
        numbers = np.setdiff1d(day, self._fitted.numbers)
        recent = _Days(numbers, day_types(numbers, self._holidays), fold(panel, values, numbers))
        due = np.flatnonzero(np.isfinite(values[start:]).any(axis=(1, 2))) + start
        groups = (
            (STATE, False, self._has_state),
            (PROFILE, True, ~self._has_state & self._by_weekday),
            (PROFILE, False, ~self._has_state & ~self._by_weekday),
        )
        for today in np.unique(day[due]).tolist():
            steps, day_type = due[day[due] == today], int(day_types(np.array(today), self._holidays))
            for view, by_weekday, members in (group for group in groups if group[2].any()):
                # Its own day is left out, so that a fitted day scores as a new one would.
                fitted = self._fitted.numbers != today
                lately = (recent.numbers < today) & (recent.numbers >= today - RECENT_DAYS)
                sources = [
                    (days, np.flatnonzero(usable & comparable(days.types, day_type, by_weekday)))
                    for days, usable in ((self._fitted, fitted), (recent, lately))
                ]
                offsets, links = slot_offsets(view, panel.interval_s), np.flatnonzero(members)
                if references := sum(len(chosen) for _, chosen in sources) * len(offsets):
                    parts = math.ceil(references * len(steps) * len(links) / _MAX_CELLS)
                    for part in np.array_split(steps, min(parts, len(steps))):
                        cells = np.ix_(part, links)
                        distance[cells] = self._compare(
                            view, values[cells], sources, day_type, slot[part], offsets, links
                        )
        return distance[start:]

    def _compare(
        self,
        view: View,
        points: Floats,
        sources: Sequence[tuple[_Days, Ints]],
        day_type: int,
        slots: Ints,
        offsets: Ints,
        links: Ints,
    ) -> Floats:
        near = (slots + offsets[:, None]) % self._profile.shape[1]
        needed, where = np.unique(near, return_inverse=True)
        past = np.concatenate(
            [
                days.values[np.ix_(chosen, needed, links)]
                - view.profile_share * self._profile[np.ix_(days.types[chosen], needed, links)]
                for days, chosen in sources
            ]
        )
        references = past[:, where.reshape(near.shape)].reshape(-1, *points.shape)
        own = np.ix_(slots, links)
        points = points - view.profile_share * self._profile[day_type][own]
        unit = self._unit[day_type][own]
        return distance_to_nearest(points / unit, references / unit, view.nearest_share)


def _remembered(distance: Floats, direction: Floats) -> Floats:
    """The fading mean of earlier distances, which count against a step if they went the other way."""
    signed = np.minimum(np.nan_to_num(distance), MAX_REMEMBERED_DISTANCE) * direction
    total = np.zeros_like(signed)
    for lag in range(1, MEMORY_STEPS + 1):
        total[lag:] += (1 - MEMORY_DECAY) * MEMORY_DECAY ** (lag - 1) * signed[:-lag]
    remembered: Floats = total * direction
    return remembered
