"""Splits the data by time, and only then cuts each part into examples."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wayside_edge.arrays import Bools, Ints
from wayside_edge.detectors.links.methods.early.windows import HORIZONS, WINDOW_STEPS
from wayside_edge.errors import InputError
from wayside_training.links.matching import find_spells

# Where the two validation parts begin, as shares of the time with data.
VALIDATION_STARTS = (0.7, 0.85)


@dataclass(frozen=True)
class Examples:
    # The last step of each window, and its link.
    steps: Ints
    links: Ints
    # (example, horizon)
    targets: Bools

    def on_link(self, link: int) -> Self:
        """Those of one link, numbered as in `Windows.around`."""
        chosen = self.links == link
        return type(self)(self.steps[chosen], np.zeros(chosen.sum(), dtype=np.int64), self.targets[chosen])


class Parts(NamedTuple):
    training: Examples
    # The paper's validation sets 1 and 2.
    for_threshold: Examples
    for_choice: Examples

    @property
    def all_have_anomalies(self) -> bool:
        return all(part.targets[:, 0].any() for part in self)


def cut_examples(anomalous: Bools, judged: Bools, first: int, stop: int) -> Examples:
    """Windows and targets both lie from `first` to `stop`, so no two parts share a step."""
    first += WINDOW_STEPS - 1
    if stop - first <= HORIZONS:
        return Examples(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, HORIZONS), bool))
    targets, known = (
        sliding_window_view(flags[first:stop], HORIZONS + 1, axis=0) for flags in (anomalous, judged)
    )
    steps, links = np.nonzero(known.all(axis=-1))
    return Examples(steps + first, links, targets[steps, links, 1:])


def split_examples(anomalous: Bools, judged: Bools) -> Parts:
    """By the time with data; or, if that leaves a part without an anomaly, by the anomalies."""

    def parts_from(starts: Ints) -> Parts:
        bounds = pairwise([0, *starts.tolist(), len(anomalous)])
        return Parts(*(cut_examples(anomalous, judged, *bound) for bound in bounds))

    shares, steps = np.array(VALIDATION_STARTS), np.flatnonzero(judged.any(axis=1))
    parts = parts_from(steps[(shares * len(steps)).astype(np.int64)])
    spells = find_spells((anomalous & judged).sum(axis=1, keepdims=True) > 0)
    count = len(spells.first)
    if not parts.all_have_anomalies and count >= len(parts):
        firsts = np.minimum((shares * count).astype(np.int64), [count - 2, count - 1])
        parts = parts_from((spells.stop[firsts - 1] + spells.first[firsts]) // 2)
    if not parts.all_have_anomalies:
        raise InputError(
            f"too few events slow the traffic: cleaning leaves {count} spells of anomalies, and early needs "
            "three or more, well apart, to train on, to set its threshold and to choose a model"
        )
    return parts
