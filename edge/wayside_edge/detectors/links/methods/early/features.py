"""What the network is told about each link and step. Training and the node both call this."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.detectors.links.detector import Fitted
from wayside_edge.detectors.links.methods.early.speeds import (
    HELD_STEPS,
    PastSpeeds,
    hold,
    recurrent_kmh,
    slowdown_kmh,
)
from wayside_edge.detectors.links.panel import DAY_S, SPEED, Panel

# A further column of this name is the share of full coverage behind a speed, from 0 to 1.
DATA_DENSITY = "data_density"
# Weather comes by the hour.
CONDITIONS_HELD_S = 3600.0
# A faulty sensor must not push an input far beyond all that the network has seen.
FEATURE_LIMIT = 6.0
# These bring a plain slowdown, and the loss of a quarter of the speed, to about one.
_SLOWDOWN_UNIT_KMH, _SHARE_UNIT = 25.0, 0.25
# Slower is a standstill, whose travel time has no bound.
_CRAWL_KMH = 1.0
_YEAR_DAYS = 365.2425


@dataclass(frozen=True)
class Reference:
    """What features need from the fitting data. The last axis of each array is the link, unless noted."""

    # The 85th percentile.
    free_flow_kmh: Floats
    # A slowdown from here on is abnormal.
    abnormal_kmh: Floats
    # (link, place): the link itself, those upstream and those downstream, the nearest first.
    places: Ints
    # (link, place, place): whether the first leads straight into the second.
    leads: Bools
    past: PastSpeeds
    # Flow and the like, with the 85th percentile of each.
    quantities: list[str]
    quantity_unit: Floats
    # Speeds of vehicle classes, with the usual ratio of each to that of all vehicles.
    classes: list[str]
    class_ratio: Floats
    # Weather and the like, with the mean and deviation of each as (2, condition).
    conditions: list[str]
    condition_scale: Floats
    # Month and week are inputs only after a whole year, since a network cannot guess at unseen ones.
    seasons: bool

    def pack(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """As settings and arrays."""
        parts = vars(self) | {"past": self.past.speed_kmh, "past_first_slot": self.past.first_slot}
        arrays = {name: part for name, part in parts.items() if isinstance(part, np.ndarray)}
        return {name: part for name, part in parts.items() if name not in arrays}, arrays

    @classmethod
    def unpack(cls, fitted: Fitted) -> Self:
        parts: dict[str, Any] = {**fitted.settings, **fitted.arrays}
        parts["past"] = PastSpeeds(parts["past_first_slot"], parts["past"])
        return cls(**{name: parts[name] for name in cls.__dataclass_fields__})


@dataclass(frozen=True)
class Speeds:
    """Each is (step, link), and NaN where it is not known."""

    held_kmh: Floats
    recurrent_kmh: Floats
    slowdown_kmh: Floats


def upstream_of(places: Ints) -> Ints:
    return places[:, 1 : 1 + places.shape[1] // 2]


def lead_in_steps(interval_s: float) -> int:
    """How many earlier steps a step's features look at, the recurrent speed aside."""
    return max(HELD_STEPS + 1, math.ceil(CONDITIONS_HELD_S / interval_s))


def speeds_of(panel: Panel, places: Ints, past: PastSpeeds, first: int = 0) -> Speeds:
    """For the steps from `first` on. A link with nothing upstream is compared with its own past."""
    speed_kmh = panel.get(SPEED)
    held, recurrent = hold(speed_kmh[first:], HELD_STEPS), recurrent_kmh(panel, speed_kmh, past, first)
    return Speeds(held, recurrent, slowdown_kmh(held, upstream_of(places), recurrent))


def traffic_features(panel: Panel, speeds: Speeds, reference: Reference) -> Floats:
    """(step, link, feature): what a link tells its neighbours too. All zero is free flow, unmeasured."""
    free_kmh = reference.free_flow_kmh
    speed_kmh = np.where(np.isnan(speeds.held_kmh), free_kmh, speeds.held_kmh)
    slowdown = np.nan_to_num(speeds.slowdown_kmh)
    lost = (1 - speed_kmh / free_kmh) / _SHARE_UNIT
    # From 0 without a slowdown to 2, and steepest where it becomes abnormal, since labels turn on it.
    excess = np.tanh(2 * (slowdown / reference.abnormal_kmh - 1)) + 1
    density = np.nan_to_num(panel.get(DATA_DENSITY), nan=1.0).clip(0, 1)
    columns = [
        np.where(np.isnan(panel.get(SPEED)), 0, density),
        lost,
        -np.diff(speeds.held_kmh, axis=0, prepend=np.nan) / free_kmh / _SHARE_UNIT,
        # Equation 5, the travel time index.
        np.log(np.maximum(free_kmh / np.maximum(speed_kmh, _CRAWL_KMH), 1)),
        (1 - speeds.recurrent_kmh / free_kmh) / _SHARE_UNIT,
        slowdown / _SLOWDOWN_UNIT_KMH,
        excess,
        np.minimum(excess, np.concatenate([excess[:1], excess[:-1]])),
        slowdown >= reference.abnormal_kmh,
    ]
    for name, unit in zip(reference.quantities, reference.quantity_unit, strict=True):
        columns.append(hold(panel.get(name), HELD_STEPS) / unit)
    for name, ratio in zip(reference.classes, reference.class_ratio, strict=True):
        class_kmh = np.where(np.isnan(panel.get(name)), ratio * speed_kmh, panel.get(name))
        columns.append((1 - class_kmh / (ratio * free_kmh)) / _SHARE_UNIT)
    return _stack(columns)


def setting_features(panel: Panel, reference: Reference) -> Floats:
    """(step, link, feature): the time as equations 7 and 8, the weather, and which kind of link it is."""
    turns = [panel.time_of_day_s / DAY_S, panel.weekday / 7]
    if reference.seasons:
        months = panel.day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        turns += [months / 12, (panel.day - panel.weekday) / _YEAR_DAYS]
    columns = [wave(2 * np.pi * turn)[:, None] for turn in turns for wave in (np.sin, np.cos)]
    columns.append(reference.abnormal_kmh / _SLOWDOWN_UNIT_KMH)
    steps = math.ceil(CONDITIONS_HELD_S / panel.interval_s)
    for name, mean, deviation in zip(reference.conditions, *reference.condition_scale, strict=True):
        columns.append((hold(panel.get(name), steps) - mean) / deviation)
    return _stack(columns)


def _stack(columns: list[NDArray[Any]]) -> Floats:
    stacked = np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.float32)
    features: Floats = np.nan_to_num(stacked).clip(-FEATURE_LIMIT, FEATURE_LIMIT)
    return features
