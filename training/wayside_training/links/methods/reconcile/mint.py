"""Minimum-trace reconciliation with a shrunk covariance (Wickramasuriya, Athanasopoulos and Hyndman, 2019).

The usual form, S (S' W⁻¹ S)⁻¹ S' W⁻¹, inverts a matrix of all series by all series. With C = [I, -A], where
A sums links into groups, it equals I - W C' (C W C')⁻¹ C, which solves for the groups alone. W is a diagonal
plus a product of the residuals, so it is never formed.
"""

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.methods.reconcile.hierarchy import Hierarchy

# A series that is fitted exactly, and groups that repeat each other, must leave the system solvable.
MIN_VARIANCE, MIN_SHRINKAGE = 1e-6, 1e-6


def mint_gain(hierarchy: Hierarchy, residuals: Floats) -> Floats:
    """(group, link), from one-step residuals (row, series). A group without any takes no part."""
    groups, counts = hierarchy.group_count, np.isfinite(residuals).sum(axis=0)
    residuals = residuals[np.isfinite(residuals).any(axis=1)]
    # Each variance is over the series' own rows. A missing row adds nothing to a covariance, which keeps W
    # positive definite, as dropping rows pair by pair would not.
    errors = np.nan_to_num(residuals) / np.sqrt(np.maximum(counts, 1))
    variance = np.maximum(np.square(errors).sum(axis=0), MIN_VARIANCE)
    weight = shrinkage((errors / np.sqrt(variance))[:, counts > 0])
    mismatch, members = hierarchy.mismatch(errors), hierarchy.members() * variance[groups:]
    # -C W for the links, and C W C'.
    towards = weight * members - (1 - weight) * mismatch.T @ errors[:, groups:]
    system = weight * (np.diag(variance[:groups]) + hierarchy.group_sums(members))
    system += (1 - weight) * mismatch.T @ mismatch
    gain, used = np.zeros(towards.shape), np.flatnonzero(counts[:groups])
    gain[used] = np.linalg.solve(system[np.ix_(used, used)], towards[used])
    return gain


def shrinkage(unit: Floats) -> float:
    """Schäfer and Strimmer's weight of the diagonal, for residuals (row, series) scaled to length 1."""
    rows, squares = len(unit), np.square(unit)
    # Either product has the same sum of squares.
    product = unit @ unit.T if rows < unit.shape[1] else unit.T @ unit
    correlations = np.square(product).sum() - np.square(squares.sum(axis=0)).sum()
    fourth_moments = np.square(squares.sum(axis=1)).sum() - np.square(squares).sum()
    if correlations <= 0:
        return 1.0
    return float(
        np.clip((rows * fourth_moments - correlations) / (rows - 1) / correlations, MIN_SHRINKAGE, 1)
    )
