"""Label denoising (Algorithm 1) and ahead labelling (Algorithm 2). Arrays are (step, link).

The paper goes day by day. Here time runs on, so that midnight cuts no incident in two.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_training.links.matching import find_spells

# The search for n, in per cent of all steps: its start, its stride α and its bounds. The paper finds 3 to 7.
START_PCT, STRIDE_PCT, LEAST_PCT, MOST_PCT = 3.0, 0.25, 0.25, 20.0
# Neighbouring sensors differ by this much in free flow. Where nothing happens, the top n% are only that.
LEAST_ABNORMAL_KMH = 10.0


@dataclass(frozen=True)
class Rules:
    """The paper's θ1, θ2 and θt. Both shares are of the reported steps."""

    max_removed: float = 0.6
    max_added: float = 1.0
    prolonged_steps: int = 3


@dataclass(frozen=True)
class Labels:
    reported: Bools
    # ASD: slowdowns at or over the threshold.
    abnormal: Bools
    # SIR: reports with an abnormal slowdown at any time.
    significant: Bools
    # Reports throughout which the slowdown is unknown. They are neither confirmed nor removed.
    unchecked: Bools
    # PSA: abnormal slowdowns that last.
    prolonged: Bools

    @property
    def added(self) -> Bools:
        """Step 3 of the paper's listing adds every abnormal slowdown; its text, only the prolonged."""
        return self.prolonged & ~self.reported

    @property
    def anomalous(self) -> Bools:
        return self.significant | self.added

    @property
    def removed_share(self) -> float:
        return float((self.reported & ~self.unchecked & ~self.significant).sum() / self._checked_steps)

    @property
    def added_share(self) -> float:
        return float(self.added.sum() / self._checked_steps)

    @property
    def _checked_steps(self) -> int:
        return max(1, int((self.reported & ~self.unchecked).sum()))


def denoise(slowdown_kmh: Floats, reported: Bools, abnormal_kmh: Floats, prolonged_steps: int) -> Labels:
    """Steps 0 to 2, with each link's threshold given."""
    abnormal = slowdown_kmh >= abnormal_kmh
    return Labels(
        reported=reported,
        abnormal=abnormal,
        significant=_runs_with(reported, abnormal, 1),
        unchecked=reported & ~_runs_with(reported, np.isfinite(slowdown_kmh), 1),
        prolonged=_runs_with(abnormal, abnormal, prolonged_steps),
    )


def top_slowdowns_kmh(slowdown_kmh: Floats, top_pct: float) -> Floats:
    """For each link, where the top `top_pct` per cent of its slowdowns begin."""
    known = np.where(np.isnan(slowdown_kmh).all(axis=0), 0, slowdown_kmh)
    abnormal_kmh: Floats = np.maximum(np.nanpercentile(known, 100 - top_pct, axis=0), LEAST_ABNORMAL_KMH)
    return abnormal_kmh


def search_top_pct(labels_at: Callable[[float], Labels], rules: Rules, top_pct: float = START_PCT) -> float:
    """Step 3: moves n until few enough labels are removed and few enough added.

    Where no n does both, the paper gives up. Here the limit on additions wins, so that none are invented.
    """
    labels = labels_at(top_pct)
    while labels.added_share > rules.max_added and top_pct > LEAST_PCT:
        labels = labels_at(top_pct := top_pct - STRIDE_PCT)
    while labels.removed_share > rules.max_removed and top_pct < MOST_PCT:
        labels = labels_at(top_pct + STRIDE_PCT)
        if labels.added_share > rules.max_added:
            break
        top_pct += STRIDE_PCT
    return top_pct


def label_ahead(anomalous: Bools, steps: int) -> Bools:
    """Algorithm 2: every anomaly begins so many steps sooner."""
    ahead = anomalous.copy()
    for lead in range(1, min(steps, len(anomalous)) + 1):
        ahead[:-lead] |= anomalous[lead:]
    return ahead


def _runs_with(flags: Bools, evidence: Bools, least_steps: int) -> Bools:
    """The unbroken runs of `flags` that hold at least so many steps of `evidence`."""
    spells, kept = find_spells(flags), np.zeros_like(flags)
    total = np.cumsum(np.pad(evidence, ((1, 0), (0, 0))), axis=0)
    enough = total[spells.stop, spells.link] - total[spells.first, spells.link] >= least_steps
    kept.T[flags.T] = np.repeat(enough, spells.stop - spells.first)
    return kept
