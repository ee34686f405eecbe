"""Choosing a decision threshold by bisection."""

from collections.abc import Callable
from functools import cache

from wayside_training.vehicles.figures import Figures

# Section IV-E of Thajchayapong et al. (2013): the range, and equal weight for false alerts and misses.
PAPER_RANGE = (0.3, 0.7)
FAR_WEIGHT = 0.5
EPSILON = 0.01


def paper_cost(figures: Figures) -> float:
    # Without an alarm FAR is undefined. Taking it as 0 would make silence beat any weak detector.
    return FAR_WEIGHT * (1.0 if figures.far is None else figures.far) + (1 - FAR_WEIGHT) * (
        1 - (figures.dr or 0.0)
    )


def bisect_cost(cost: Callable[[float], float], low: float, high: float, epsilon: float = EPSILON) -> float:
    """Section IV-E, ties and all: they keep the lower half."""
    cost = cache(cost)
    while high - low > epsilon:
        middle = (low + high) / 2
        if cost(middle) < min(cost(low), cost(high)):
            return middle
        low, high = (middle, high) if cost(low) > cost(high) else (low, middle)
    return high - epsilon


def bisect_budget(within_budget: Callable[[float], bool], low: float, high: float, epsilon: float) -> float:
    """The lowest threshold that keeps false alerts within a budget, or `high` if none does.

    The paper's cost weighs false alerts against incidents, of which a training set has far more than a
    road. A budget per km-day carries over.
    """
    while high - low > epsilon:
        middle = (low + high) / 2
        low, high = (low, middle) if within_budget(middle) else (middle, high)
    return high
