"""What `early` is compared with. Each learns from the network's own rows."""

from collections.abc import Callable

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_training.links.methods.early import Prepared

# All anomalous examples are used, with a sample of the others.
NORMAL_ROWS = 12_000
# The paper too trains the SVM on fewer: its cost grows with the square.
SVM_ROWS = 4000
_BLOCK_ROWS = 4096

# Given training rows, their (row, horizon) targets and the rows to score: (row, horizon) scores from 0 to 1.
Baseline = Callable[[Floats, Bools, Floats], Floats]


def training_rows(data: Prepared) -> tuple[Floats, Bools]:
    """In random order."""
    examples, rng = data.parts.training, np.random.default_rng(0)
    ahead = examples.targets.any(axis=1)
    chosen: Ints = rng.permutation(
        np.concatenate([np.flatnonzero(ahead), rng.permutation(np.flatnonzero(~ahead))[:NORMAL_ROWS]])
    )
    return data.windows.rows(examples.steps[chosen], examples.links[chosen]), examples.targets[chosen]


def random_forest(rows: Floats, targets: Bools, asked: Floats) -> Floats:
    """One forest with six outputs."""
    forest = RandomForestClassifier(100, min_samples_leaf=5, max_samples=0.5, random_state=0)
    return np.column_stack([shares[:, 1] for shares in forest.fit(rows, targets).predict_proba(asked)])


def boosted_trees(rows: Floats, targets: Bools, asked: Floats) -> Floats:
    trees = HistGradientBoostingClassifier(
        max_iter=60, max_leaf_nodes=8, max_bins=63, max_features=0.3, early_stopping=False, random_state=0
    )
    return np.column_stack([trees.fit(rows, target).predict_proba(asked)[:, 1] for target in targets.T])


def svm(rows: Floats, targets: Bools, asked: Floats) -> Floats:
    """With a radial kernel, which is worked out once for the six machines."""
    rows, gamma = rows[:SVM_ROWS], 1 / float(rows.var(axis=0).sum())
    kernel, weights = rbf_kernel(rows, gamma=gamma), np.zeros((len(rows), targets.shape[1]), np.float32)
    intercepts = np.zeros(targets.shape[1])
    for horizon, target in enumerate(targets[:SVM_ROWS].T):
        machine = SVC(kernel="precomputed").fit(kernel, target)
        weights[machine.support_, horizon], intercepts[horizon] = machine.dual_coef_[0], machine.intercept_[0]
    blocks = np.array_split(asked, len(asked) // _BLOCK_ROWS + 1)
    margins = (
        np.concatenate([rbf_kernel(block, rows, gamma=gamma) @ weights for block in blocks]) + intercepts
    )
    scores: Floats = 1 / (1 + np.exp(-margins))
    return scores


BASELINES: dict[str, Baseline] = {
    "Random forest": random_forest,
    "Boosted trees": boosted_trees,
    "SVM": svm,
}
