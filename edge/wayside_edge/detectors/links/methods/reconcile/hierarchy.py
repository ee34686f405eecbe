"""Links and the groups that they add up to. The series are the groups, level by level, and then the links."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints, starts_of_runs

# For each attribute, every link's value.
Attributes = Mapping[str, Sequence[str]]


class Hierarchy:
    """The levels are the total, each attribute and each pair, less those that repeat a level or the links.

    So an attribute that is nested in another is not crossed with it, and nobody need say which are.
    """

    def __init__(self, attributes: Attributes, link_count: int) -> None:
        self.attributes, self.link_count = attributes, link_count
        # By level: each link's group, counted within the level.
        self.levels: dict[tuple[str, ...], Ints] = {(): self._partition(())}
        for names in (*combinations(attributes, 1), *combinations(attributes, 2)):
            if self.series_by(names) is None:
                self.levels[names] = self._partition(names)
        self.group_count = sum(int(groups.max()) + 1 for groups in self.levels.values())
        orders = [(np.argsort(groups, kind="stable"), groups) for groups in self.levels.values()]
        self._runs = [(order, np.flatnonzero(starts_of_runs(groups[order]))) for order, groups in orders]

    def series_by(self, names: Sequence[str]) -> Ints | None:
        """For each link, the series of its group by these attributes. None if that is not a level."""
        wanted, first = self._partition(names), 0
        for groups in (*self.levels.values(), np.arange(self.link_count)):
            if np.array_equal(groups, wanted):
                return first + groups
            first += int(groups.max()) + 1
        return None

    def groups_of(self, link: int) -> list[tuple[int, str]]:
        """The series and the name of each group that the link shares with others, the smallest first."""
        found, first = [], 0
        for (names, groups), (_, starts) in zip(self.levels.items(), self._runs, strict=True):
            name = " and ".join(f"{name} {self.attributes[name][link]}" for name in names)
            found.append((int((groups == groups[link]).sum()), first + int(groups[link]), name))
            first += len(starts)
        return [(series, name or "the whole network") for size, series, name in sorted(found) if size > 1]

    def members(self) -> Bools:
        """(group, link)"""
        return np.concatenate(
            [np.arange(groups.max() + 1)[:, None] == groups for groups in self.levels.values()]
        )

    def group_sums(self, links: Floats) -> Floats:
        """(..., link) to (..., group). A group that lacks a member has no sum."""
        sums = [np.add.reduceat(links.take(order, axis=-1), starts, axis=-1) for order, starts in self._runs]
        return np.concatenate(sums, axis=-1)

    def with_groups(self, links: Floats) -> Floats:
        """(..., link) to (..., series)."""
        return np.concatenate([self.group_sums(links), links], axis=-1)

    def mismatch(self, series: Floats) -> Floats:
        """(..., series) to (..., group): by how much each group exceeds the sum of its links."""
        return series[..., : self.group_count] - self.group_sums(series[..., self.group_count :])

    def reconcile(self, series: Floats, gain: Floats) -> Floats:
        """Makes (..., series) add up. `gain` is (group, link): each link's share of each mismatch."""
        return self.with_groups(series[..., self.group_count :] + self.mismatch(series) @ gain)

    def _partition(self, names: Sequence[str]) -> Ints:
        """Numbered in order of appearance, so that equal groupings are equal arrays."""
        keys = zip(*(self.attributes[name] for name in names), [None] * self.link_count, strict=True)
        numbers: dict[object, int] = {}
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])
