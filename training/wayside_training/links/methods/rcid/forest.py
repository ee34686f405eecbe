"""A quantile random forest on scikit-learn's trees."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.ensemble import RandomForestRegressor

from wayside_edge.arrays import Floats

# Bounds the memory for the values that the rows' leaves hold.
BLOCK_ROWS = 2048


@dataclass(frozen=True)
class Shape:
    # The paper's M and S.
    leaf_size: int
    features_per_split: int


def grow_forest(features: Floats, values: Floats, shape: Shape, trees: int) -> Any:
    forest = RandomForestRegressor(
        trees, min_samples_leaf=shape.leaf_size, max_features=shape.features_per_split, random_state=0
    )
    return forest.fit(features, values)


class QuantileForest:
    """Percentiles of all the training values in the leaves that a row falls into, pooled over the trees."""

    def __init__(self, features: Floats, values: Floats, shape: Shape, trees: int) -> None:
        self.forest = grow_forest(features, values, shape, trees)
        self._first_nodes = np.cumsum([0, *(tree.tree_.node_count for tree in self.forest.estimators_)])
        self._levels, level = np.unique(values, return_inverse=True)
        one_hot = sparse.csr_array((np.ones(len(level)), level, np.arange(len(level) + 1)))
        # (leaf, level): how many training rows there have that value.
        self._counts = (self._leaves(features).T @ one_hot).tocsr()

    def percentiles(self, features: Floats, percents: Sequence[float]) -> Floats:
        """(row, percent), interpolated as `np.percentile` does."""
        blocks = (features[first : first + BLOCK_ROWS] for first in range(0, len(features), BLOCK_ROWS))
        return np.concatenate([self._block(block, np.array(percents) / 100) for block in blocks])

    def _block(self, features: Floats, shares: Floats) -> Floats:
        pooled = self._leaves(features) @ self._counts
        pooled.sort_indices()
        # All the rows' sorted values, end to end: a rank within a row is then one search.
        passed = np.concatenate([[0], np.cumsum(pooled.data)])
        before, through = passed[pooled.indptr[:-1], None], passed[pooled.indptr[1:], None]
        rank = (through - before - 1) * shares
        lower, upper = (
            self._levels[pooled.indices[np.searchsorted(passed, before + whole, side="right") - 1]]
            for whole in (np.floor(rank), np.ceil(rank))
        )
        found: Floats = lower + (upper - lower) * (rank % 1)
        return found

    def _leaves(self, features: Floats) -> Any:
        """(row, node of any tree): 1 at each leaf that the row falls into."""
        leaves = self.forest.apply(features) + self._first_nodes[:-1]
        row_starts = np.arange(len(leaves) + 1) * leaves.shape[1]
        shape = (len(leaves), self._first_nodes[-1])
        return sparse.csr_array((np.ones(leaves.size), leaves.ravel(), row_starts), shape=shape)
