"""Verdicts on a flow that is stuck: its sensor has failed or, if it is zero, its road may be closed.

The methods never see such a flow, since they would soon take it for usual. So this holds for all of them.
"""

from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.detectors.links.detector import Fitted, Verdicts
from wayside_edge.detectors.links.panel import FLOW, HOUR_S, SPEED, STUCK_FLOW, Panel
from wayside_edge.detectors.links.sensor_faults import trailing_sums, zero_steps

# Above any method's own.
STUCK_SCORE = 9999.0
# The arrays that fitting adds: (link) and (link, neighbour), where -1 is none. Older bundles lack them.
MEAN_FLOW, NEIGHBOURS = "stuck_flow/mean_vph", "stuck_flow/neighbours"
# A link with less may well be empty for a day.
MIN_MEAN_FLOW_VPH = 5.0
# A day's flow under this share of the mean is lower than on any holiday.
COLLAPSED_SHARE = 0.2
# Probes that crawl show a closure, and ones that drive on show that the loop has failed.
CRAWLING_KMH, DRIVING_KMH = 20.0, 40.0


@dataclass(frozen=True)
class _Evidence:
    """Each is (step, link)."""

    stuck: Bools
    zero: Bools
    crawling: Bools
    driving: Bools
    neighbours_empty: Bools

    @property
    def closed(self) -> Bools:
        return self.zero & (self.crawling | (self.neighbours_empty & ~self.driving))


class StuckFlow:
    """Its panels have the fitted links, and have been through `mask_stuck`."""

    def __init__(self, fitted: Fitted) -> None:
        self._links, count = fitted.links, len(fitted.links)
        self._mean_vph: Floats = fitted.arrays.get(MEAN_FLOW, np.full(count, np.inf))
        self._neighbours: Ints = fitted.arrays.get(NEIGHBOURS, np.full((count, 1), -1))

    def add_to(self, verdicts: Verdicts, panel: Panel) -> Verdicts:
        """The verdicts are those of the panel's last steps. Zero alerts, as a closure cannot be ruled out."""
        found = self._evidence(panel, len(verdicts.score))
        return Verdicts(
            np.where(found.stuck, STUCK_SCORE, verdicts.score),
            verdicts.alert | found.zero,
            found.stuck & ~found.closed & ~verdicts.alert,
        )

    def explain(self, panel: Panel, link: int) -> str:
        """For the panel's last step. Empty if the link is not stuck."""
        found = self._evidence(panel, 1)
        if not found.stuck[0, link]:
            return ""
        if not found.zero[0, link]:
            return (
                f"Sensor fault: the flow stays at {panel.values[STUCK_FLOW][-1, link]:,.0f} vehicles an hour."
            )
        hours = zero_steps(panel.interval_s) * panel.interval_s / HOUR_S
        fact = f"no vehicle has been counted for {hours:.0f} hours or more"
        if found.crawling[0, link]:
            return f"Closure: {fact}, and speeds show standing traffic."
        if found.closed[0, link]:
            others = " and ".join(self._links[other] for other in self._neighbours[link] if other >= 0)
            return f"Closure, unless their sensors have failed together: {fact}, and few or none on {others}."
        if found.driving[0, link]:
            return f"Sensor fault: {fact}, yet speeds show moving traffic."
        return f"Sensor fault: {fact}, and neither speeds nor other links show a closure."

    def _evidence(self, panel: Panel, steps: int) -> _Evidence:
        day_steps = zero_steps(panel.interval_s)
        panel = panel.steps(max(0, len(panel) - steps - day_steps))
        stuck_vph = panel.get(STUCK_FLOW)
        flow = np.where(stuck_vph == 0, 0, panel.get(FLOW))
        stuck = np.isfinite(stuck_vph[-steps:]) & (self._mean_vph >= MIN_MEAN_FLOW_VPH)
        counted = trailing_sums(np.isfinite(flow), day_steps)[-steps:]
        collapsed = trailing_sums(flow, day_steps)[-steps:] < COLLAPSED_SHARE * self._mean_vph * counted.clip(
            1
        )
        known = (self._neighbours >= 0) & (2 * counted >= day_steps)[:, self._neighbours]
        speed_kmh = panel.steps(len(panel) - steps).get(SPEED)
        return _Evidence(
            stuck,
            stuck & (stuck_vph[-steps:] == 0),
            speed_kmh < CRAWLING_KMH,
            speed_kmh > DRIVING_KMH,
            known.any(axis=-1) & (collapsed[:, self._neighbours] | ~known).all(axis=-1),
        )
