"""Matches a link detector's alerts to known events.

A step that was measured but not scored never helps a method: in an event it is a miss, and outside one it
earns no credit for being free of alerts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Bools, Ints
from wayside_edge.detectors.links.detector import Verdicts
from wayside_edge.detectors.links.panel import Panel
from wayside_training.links.events import LinkEvent, event_steps, mark_events


@dataclass(frozen=True)
class Case:
    """An event that a detector could have seen. `links` are columns of the panel, the nearest first."""

    event: LinkEvent
    steps: slice
    links: list[int]


@dataclass(frozen=True)
class Spells:
    """Unbroken runs of steps, by link and then by time."""

    link: Ints
    first: Ints
    stop: Ints


@dataclass(frozen=True)
class Matches:
    cases: list[Case]
    # For each case; NaN if it was missed.
    delays_s: list[float]
    # Alerts that touch no event on their link.
    false: Spells
    # Each is (step, link).
    alert: Bools
    in_event: Bools
    scored_free: Bools


class Truth:
    """What happened during a panel. Make it once to try many thresholds."""

    def __init__(self, panel: Panel, events: Sequence[LinkEvent], judged: Bools | None = None) -> None:
        """`judged` is (step, link), and leaves out steps that nobody labelled, for example."""
        self.panel = panel
        self.judged = panel.measured if judged is None else panel.measured & judged
        self.marks = mark_events(panel, events)
        self.cases: list[Case] = []
        # Events during which none of their links was measured. No method is blamed for them.
        self.unseen = 0
        numbers = {link: number for number, link in enumerate(panel.links)}
        for event in events:
            steps, links = event_steps(panel, event), [numbers[n] for n in event.links if n in numbers]
            # One already under way has no fair time to detect, though alerts on it are not false.
            if links and event.start_s >= panel.start_s and steps.start < steps.stop:
                if self.judged[steps, links].any():
                    self.cases.append(Case(event, steps, links))
                else:
                    self.unseen += 1

    def match(self, verdicts: Verdicts) -> Matches:
        alert = verdicts.alert & self.judged
        spells = find_spells(alert)
        # The marked steps of all alerts, counted in the order of the runs.
        marked = np.concatenate([[0], np.cumsum(self.marks.T[alert.T])])
        ends = np.cumsum(spells.stop - spells.first)
        false = np.diff(marked[ends], prepend=0) == 0
        return Matches(
            cases=self.cases,
            delays_s=[self._delay_s(case, alert) for case in self.cases],
            false=Spells(spells.link[false], spells.first[false], spells.stop[false]),
            alert=alert,
            in_event=self.marks & self.judged,
            scored_free=~self.marks & self.judged & (alert | ~np.isnan(verdicts.score)),
        )

    def _delay_s(self, case: Case, alert: Bools) -> float:
        alerted = alert[case.steps, case.links].any(axis=1)
        if not alerted.any():
            return math.nan
        # A step's verdict is known only at its end.
        known_s = self.panel.start_s + (case.steps.start + int(alerted.argmax()) + 1) * self.panel.interval_s
        return float(known_s - case.event.start_s)


def find_spells(flags: Bools) -> Spells:
    """Of (step, link) flags."""
    edges = np.diff(flags.T.astype(np.int8), prepend=0, append=0)
    link, first = np.nonzero(edges > 0)
    return Spells(link, first, np.nonzero(edges < 0)[1])
