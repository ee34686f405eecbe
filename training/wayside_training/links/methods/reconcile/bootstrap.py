"""Prediction intervals from reconciled sample paths: Algorithm 2 of the paper.

The model and the reconciliation are linear, so how far a path strays does not depend on the forecast. The
intervals are therefore margins around it, found once for each slot of the day.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.methods.reconcile.hierarchy import Hierarchy
from wayside_training.links.methods.reconcile.regression import Regressions

# The same data gives the same bundle.
SEED = 0


def bootstrap_margins(
    hierarchy: Hierarchy,
    regressions: Regressions,
    gain: Floats,
    slots: int,
    intervals_pct: Sequence[float],
    draw: str,
    paths: int,
) -> Floats:
    """(interval, 2, slot, series): from the reconciled forecast to each interval's low and high edges."""
    rng = np.random.default_rng(SEED)
    pool, step_lag = (
        _pool(regressions.adjusted, rng),
        regressions.coefficients[-2, :, None].astype(np.float32),
    )
    (count, rows), groups = pool.shape, hierarchy.group_count
    members, shares = csr_array(hierarchy.members()).astype(np.float32), gain.T.astype(np.float32)
    ranks = (paths - 1) * (0.5 + np.outer(intervals_pct, [-1, 1]) / 200)
    below, above = np.floor(ranks).astype(int), np.ceil(ranks).astype(int)
    strayed, reconciled = np.zeros((2, count, paths), np.float32)
    margins = np.empty((*ranks.shape, slots, count))
    for slot in range(slots):
        # A path's lag of one step is its own last value, so errors build up through the day.
        strayed *= step_lag
        if draw == "steps":
            drawn = pool.take(rng.integers(rows, size=paths), axis=1)
        else:
            drawn = pool.take(rng.integers(rows, size=strayed.shape) + rows * np.arange(count)[:, None])
        if regressions.spread is not None:
            drawn *= regressions.spread[slot, :, None].astype(np.float32)
        strayed += drawn
        # `Hierarchy.reconcile`, with the sparse products that a node lacks, which are faster.
        reconciled[groups:] = strayed[groups:] + shares @ (strayed[:groups] - members @ strayed[groups:])
        reconciled[:groups] = members @ reconciled[groups:]
        # Many times faster than np.quantile, with the same result.
        reconciled.sort(axis=1)
        lower, upper = reconciled.T[below], reconciled.T[above]
        margins[:, :, slot] = lower + (ranks - below)[..., None] * (upper - lower)
    return margins


def _pool(adjusted: Floats, rng: np.random.Generator) -> Floats:
    """(series, row). Where a series has no residual at a step, it gives one of its others."""
    pool = adjusted[np.isfinite(adjusted).any(axis=1)].T.astype(np.float32, order="C")
    for series in np.flatnonzero(np.isnan(pool).any(axis=1)):
        own = pool[series]
        missing = np.isnan(own)
        own[missing] = 0 if missing.all() else np.resize(rng.permutation(own[~missing]), missing.sum())
    return pool
