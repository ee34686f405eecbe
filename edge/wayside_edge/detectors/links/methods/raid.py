"""RAID, as Evans, Waterson and Hamilton (2019) give it: vehicles stay long on a loop, and follow closely."""

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.detectors.links.detector import Fitted, Verdicts, run_lengths
from wayside_edge.detectors.links.panel import DENSITY, FLOW, OCCUPANCY, Panel

PEAKS_H = ((7.0, 9.5), (16.0, 19.0))
# Off-peak, and in a peak.
PERSISTENCE = np.array([3, 4])
# A car and a loop together, which turns a density into an occupancy.
EFFECTIVE_LENGTH_KM = 0.0065
# Keeps the ratio of two times finite when a loop is never covered, or never free.
MIN_TIME_S = 0.01
# A link's density counts all its lanes. Over this many, no queue covers a loop all the time.
ASSUMED_LANES = 4


class Detector:
    """The score is the lesser of the two times' ratios to their thresholds, so both are broken above 1."""

    def __init__(self, fitted: Fitted) -> None:
        # (off-peak or peak, link)
        self._longest_on_loop_s: Floats = fitted.arrays["longest_on_loop_s"]
        self._shortest_gap_s: Floats = fitted.arrays["shortest_gap_s"]
        self._has_occupancy = fitted.arrays["has_occupancy"]
        self.history_s: float = float(PERSISTENCE.max() - 1) * fitted.settings["interval_s"]

    def detect(self, panel: Panel, first: int = 0) -> Verdicts:
        on_loop_s, gap_s = self._times_s(panel)
        period = periods(panel)
        score = np.minimum(on_loop_s / self._longest_on_loop_s[period], self._shortest_gap_s[period] / gap_s)
        alert = run_lengths(score > 1) >= PERSISTENCE[period, None]
        return Verdicts(score[first:], alert[first:])

    def explain(self, panel: Panel, step: int, link: int) -> str:
        now = panel.steps(step, step + 1)
        on_loop_s, gap_s = (times_s[0, link] for times_s in self._times_s(now))
        if np.isnan(on_loop_s):
            return "No vehicle was measured on the loop."
        period = periods(now)[0]
        return (
            f"A vehicle covers the loop for {on_loop_s:.2f} s, and the next comes {gap_s:.2f} s later. "
            f"{'In a peak' if period else 'Off-peak'}, over {self._longest_on_loop_s[period, link]:.2f} s "
            f"with gaps under {self._shortest_gap_s[period, link]:.2f} s means a queue."
        )

    def _times_s(self, panel: Panel) -> Floats:
        return np.where(self._has_occupancy, loop_times_s(panel, True), loop_times_s(panel, False))


def periods(panel: Panel) -> Ints:
    """1 in a peak, and 0 otherwise."""
    hour = panel.time_of_day_s / 3600
    return np.searchsorted(np.ravel(PEAKS_H), hour, side="right") % 2


def loop_times_s(panel: Panel, from_occupancy: bool) -> Floats:
    """(2, step, link): the mean time that a vehicle covers the loop (ALOTPV), and the mean gap (ATGBV)."""
    if from_occupancy:
        covered = panel.get(OCCUPANCY) / 100
    else:
        covered = panel.get(DENSITY) * EFFECTIVE_LENGTH_KM / ASSUMED_LANES
    flow = panel.get(FLOW)
    headway_s = 3600 / np.where(flow > 0, flow, np.nan)
    times_s: Floats = np.maximum(np.stack([covered, 1 - covered]) * headway_s, MIN_TIME_S)
    return times_s
