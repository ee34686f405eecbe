"""Known incidents on links."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Bools
from wayside_edge.detectors.links.panel import Panel


@dataclass(frozen=True)
class LinkEvent:
    start_s: float
    end_s: float
    # An alert on any of these detects it. The nearest comes first.
    links: tuple[str, ...]


def event_steps(panel: Panel, event: LinkEvent) -> slice:
    """The steps that overlap an event. One without a duration has the step in which it falls."""
    first = int((event.start_s - panel.start_s) // panel.interval_s)
    stop = max(first + 1, int(np.ceil((event.end_s - panel.start_s) / panel.interval_s)))
    return slice(min(max(first, 0), len(panel)), min(max(stop, 0), len(panel)))


def mark_events(panel: Panel, events: Sequence[LinkEvent]) -> Bools:
    """(step, link): whether an event was under way."""
    marks = np.zeros((len(panel), len(panel.links)), dtype=bool)
    numbers = {link: number for number, link in enumerate(panel.links)}
    for event in events:
        marks[event_steps(panel, event), [numbers[link] for link in event.links if link in numbers]] = True
    return marks
