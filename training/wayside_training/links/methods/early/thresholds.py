"""Thresholds by the F1 score."""

import numpy as np
from sklearn.metrics import precision_recall_curve

from wayside_edge.arrays import Bools, Floats


def best_threshold(scores: Floats, targets: Bools) -> float:
    """Midway between the lowest score that the best F1 takes in and the next below it."""
    precision, recall, thresholds = precision_recall_curve(targets.ravel(), scores.ravel())
    f1 = precision * recall / np.maximum(precision + recall, np.finfo(float).tiny)
    best = int(f1[:-1].argmax())
    return float(thresholds[max(best - 1, 0) : best + 1].astype(float).mean())


def f1_score(flagged: Bools, targets: Bools) -> float:
    return 2 * int((flagged & targets).sum()) / max(1, int(flagged.sum() + targets.sum()))
