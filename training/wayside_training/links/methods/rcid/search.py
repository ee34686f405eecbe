"""The paper's Algorithm 3: which contexts matter to one link, and which shape of forest suits it."""

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_training.links.methods.rcid.forest import Shape, grow_forest
from wayside_training.links.methods.rcid.timetable import Timetable

FOLDS = 5
PAPER_LEAF_SIZES = (2, 5, 10, 25, 100, 200)
QUICK_LEAF_SIZES = (5, 10, 25)
# Small enough for a context that has been seen on a few days to have leaves of its own.
SELECTION_LEAF_SIZE = 5
# Enough to rank forests; the one that is kept has more.
SEARCH_TREES = 10
# One to learn from, and one to check against.
MIN_CONTEXT_DAYS = 2


class Search:
    """Folds are whole days, because neighbouring intervals would give each other away."""

    def __init__(self, timetable: Timetable, cells: Ints, values: Floats) -> None:
        self._timetable, self._cells, self._values = timetable, cells, values
        days, self._day = np.unique(cells // timetable.slots, return_inverse=True)
        self.fold: Ints = np.random.default_rng(0).permutation(len(days))[self._day] % FOLDS

    def select_contexts(self) -> list[int]:
        """Tries the commonest first, and keeps each that lowers the error of those kept so far."""
        days_on = [
            len(np.unique(self._day[self._timetable.is_on(context)[self._cells]]))
            for context in range(len(self._timetable.schedules))
        ]
        candidates = [context for context, days in enumerate(days_on) if days >= MIN_CONTEXT_DAYS]
        kept: list[int] = []
        least = self._error(kept) if candidates else np.inf
        for context in sorted(candidates, key=lambda context: -days_on[context]):
            if (error := self._error([*kept, context])) < least:
                kept, least = [*kept, context], error
        return kept

    def best_shape(self, contexts: list[int], full_grid: bool) -> Shape:
        features = self._timetable.features(contexts)[self._cells]
        count = features.shape[1]
        if full_grid:
            shapes = [Shape(size, tried) for size in PAPER_LEAF_SIZES for tried in range(1, count + 1)]
        else:
            shapes = [Shape(size, count) for size in QUICK_LEAF_SIZES]
        return min(shapes, key=lambda shape: self._cross_validate(features, shape))

    def _error(self, contexts: list[int]) -> float:
        features = self._timetable.features(contexts)[self._cells]
        return self._cross_validate(features, Shape(SELECTION_LEAF_SIZE, features.shape[1]))

    def _cross_validate(self, features: Floats, shape: Shape) -> float:
        """The mean squared error."""
        errors = np.empty(len(features))
        for fold in np.unique(self.fold):
            held = self.fold == fold
            forest = grow_forest(features[~held], self._values[~held], shape, SEARCH_TREES)
            errors[held] = forest.predict(features[held]) - self._values[held]
        return float(np.mean(errors**2))
