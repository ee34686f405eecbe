"""Learns what the features are measured against."""

import warnings
from dataclasses import replace

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.methods.early.features import DATA_DENSITY, Reference
from wayside_edge.detectors.links.methods.early.speeds import RECURRENT_WEEKS, WEEK_S, PastSpeeds
from wayside_edge.detectors.links.panel import DAY_S, QUANTITIES, SPEED, Panel
from wayside_training.links.cleaning.survey import Survey

FREE_FLOW_PERCENTILE = 85
# A further column such as speed_truck_kmh is the speed of a vehicle class.
CLASS_PREFIX = "speed_"


def learn_reference(panel: Panel, found: Survey, training_steps: int) -> Reference:
    """A column is an input only if it has values in the training part."""
    speed_kmh = np.where(panel.get(SPEED) > 0, panel.get(SPEED), np.nan)
    columns = [name for name, values in panel.values.items() if np.isfinite(values[:training_steps]).any()]
    quantities = [name for name in QUANTITIES if name in columns and name != SPEED]
    further = sorted(set(columns) - {*QUANTITIES, DATA_DENSITY})
    classes = [name for name in further if name.lower().startswith(CLASS_PREFIX)]
    conditions = [name for name in further if name not in classes]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        units = [np.nanpercentile(panel.get(name), FREE_FLOW_PERCENTILE, axis=0) for name in quantities]
        ratios = [np.nanmedian(panel.get(name) / speed_kmh, axis=0) for name in classes]
    means, deviations = ([of(panel.get(name)) for name in conditions] for of in (np.nanmean, np.nanstd))
    return Reference(
        free_flow_kmh=np.nanpercentile(speed_kmh, FREE_FLOW_PERCENTILE, axis=0),
        abnormal_kmh=found.abnormal_kmh,
        places=found.places,
        leads=found.leads,
        past=found.past,
        quantities=quantities,
        quantity_unit=_divisors(np.array(units)),
        classes=classes,
        class_ratio=_divisors(np.array(ratios)),
        conditions=conditions,
        condition_scale=np.array([means, _divisors(np.array(deviations))]),
        seasons=bool(training_steps * panel.interval_s >= 365 * DAY_S),
    )


def with_last_weeks(reference: Reference, interval_s: float) -> Reference:
    """Without the speeds that are too old for any later step."""
    past = reference.past
    dropped = max(0, len(past.speed_kmh) - round(RECURRENT_WEEKS * WEEK_S / interval_s))
    return replace(reference, past=PastSpeeds(past.first_slot + dropped, past.speed_kmh[dropped:]))


def _divisors(values: Floats) -> Floats:
    return np.where(values > 0, values, 1.0)
