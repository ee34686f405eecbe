"""Panels for a live model: one from fresh records, and one from that and the past."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.intervals import combine
from wayside_edge.detectors.links.live.gathering import Gatherer, Rows
from wayside_edge.detectors.links.panel import Panel
from wayside_edge.detectors.links.sensor_faults import drop_impossible


def aggregate(filled: Mapping[int, Rows], gatherer: Gatherer) -> dict[str, Floats]:
    """(step, link) arrays from the first of these steps to the last, as the reader makes them of a file."""
    first = min(filled)
    shape = (max(filled) + 1 - first, len(gatherer.links))
    expected = [gatherer.records_an_interval(number) for number in range(len(gatherer.links))]
    # Cells that have as many records, and should have as many, are combined at once.
    groups = defaultdict(list)
    for step, rows in filled.items():
        for number, by_time in rows.items():
            groups[len(by_time), expected[number]].append((step - first, number, list(by_time.values())))
    panel: dict[str, Floats] = {}
    for (count, expected_count), cells in groups.items():
        steps, numbers, records = zip(*cells, strict=True)
        names = {name for cell in records for record in cell for name in record}
        values = drop_impossible(
            {
                name: np.array([[one.get(name, np.nan) for one in cell] for cell in records]).T
                for name in names
            }
        )
        if max(count, expected_count) > 1:
            values = combine(values, np.zeros(1, dtype=np.int64), expected_count)
        for name, column in values.items():
            panel.setdefault(name, np.full(shape, np.nan))[steps, numbers] = column[0]
    return panel


def on_grid(panel: Panel, interval_s: float, start_s: float) -> bool:
    steps = (panel.start_s - start_s) / interval_s
    return panel.interval_s == interval_s and abs(steps - round(steps)) < 1e-6


def overlay(panels: Sequence[Panel | None], max_steps: int) -> Panel:
    """The last `max_steps` of panels with the same links and grid. Of two values, the later counts."""
    parts = [panel for panel in panels if panel is not None and len(panel)]
    interval_s = parts[0].interval_s
    stop_s = max(part.start_s + len(part) * interval_s for part in parts)
    parts = [part.steps(part.step_at(stop_s - (max_steps + 0.5) * interval_s)) for part in parts]
    parts = [part for part in parts if len(part)]
    start_s = min(part.start_s for part in parts)
    shape = (round((stop_s - start_s) / interval_s), len(parts[0].links))
    names = dict.fromkeys(name for part in parts for name in part.values)
    values = {name: np.full(shape, np.nan) for name in names}
    for part in parts:
        first = round((part.start_s - start_s) / interval_s)
        for name, column in part.values.items():
            np.copyto(values[name][first : first + len(part)], column, where=~np.isnan(column))
    return replace(parts[-1], start_s=start_s, values=values)
