"""What `StuckFlow` needs in every bundle: each link's mean flow, and the links that rise and fall with it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside_edge.detectors.links.panel import FLOW, Panel
from wayside_edge.detectors.links.stuck_flow import MEAN_FLOW, NEIGHBOURS

# One upstream and one downstream, as a rule.
NEIGHBOUR_COUNT = 2
MIN_CORRELATION = 0.8
# Two weeks of five minutes.
_MAX_STEPS = 4032
# Bounds the correlations that are held at once.
_BLOCK_LINKS = 512


def stuck_flow_arrays(panel: Panel) -> dict[str, NDArray[Any]]:
    """Nothing for data without flows."""
    if FLOW not in panel.values:
        return {}
    known = np.isfinite(flow := panel.values[FLOW])
    mean_vph = np.nansum(flow, axis=0) / known.sum(axis=0).clip(1)
    recent = np.flatnonzero(known.any(axis=1))[-_MAX_STEPS:]
    swings = np.nan_to_num(flow[recent] - mean_vph).astype(np.float32)
    swings /= np.linalg.norm(swings, axis=0).clip(1e-6)
    neighbours = []
    for first in range(0, len(panel.links), _BLOCK_LINKS):
        correlation = swings[:, first : first + _BLOCK_LINKS].T @ swings
        np.fill_diagonal(correlation[:, first:], -1)
        best = np.argsort(-correlation, axis=1)[:, :NEIGHBOUR_COUNT]
        neighbours.append(np.where(np.take_along_axis(correlation, best, 1) >= MIN_CORRELATION, best, -1))
    return {MEAN_FLOW: mean_vph, NEIGHBOURS: np.vstack(neighbours)}
