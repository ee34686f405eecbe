"""The paper's table: how often each group leaves its interval, by time of day."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.methods.reconcile.model import Model
from wayside_edge.detectors.links.panel import Panel
from wayside_edge.errors import InputError
from wayside_tools.replay.link_scores import BLOCK_CELLS

SIDES = ("above", "below", "both")
COUNT_COLUMNS = ("period", "intervals", "anomalies", "anomalies_per_day", "link_anomalies_pct")


class AnomalyCounts:
    """An anomaly is one interval outside the prediction interval, whether or not it would be an alert."""

    def __init__(self, by: Sequence[str], side: str, period_h: int, interval_s: float) -> None:
        self._by, self._side, self._period_h, self._interval_s = by, side, period_h, interval_s
        # By group: (period, count), of its own judged intervals and anomalies, and of its links'.
        self._counts: dict[tuple[str, ...], Floats] = defaultdict(lambda: np.zeros((24 // period_h, 4)))

    def add(self, model: Model, panel: Panel, first: int) -> None:
        """Counts the steps from `first` on."""
        hierarchy, links_from = model.hierarchy, model.hierarchy.group_count
        if (series := hierarchy.series_by(self._by)) is None:
            raise InputError(
                f"--by {' '.join(self._by)}: groups are forecast by one attribute or two, not more"
            )
        totals = np.zeros((24 // self._period_h, links_from + len(model.links), 2))
        steps = max(model.calendar.slots, BLOCK_CELLS // len(model.links))
        for start in range(first, len(panel), steps):
            earliest = max(0, start - 3 * model.calendar.slots)
            part = panel.steps(earliest, start + steps).select(model.links)
            shift = model.compare(part, start - earliest).shift
            beyond = {"above": shift, "below": -shift, "both": np.abs(shift)}[self._side] > 1
            period = (part.time_of_day_s[start - earliest :] // (3600 * self._period_h)).astype(int)
            np.add.at(totals, period, np.stack([np.isfinite(shift), beyond], axis=-1))
        for group in np.unique(series).tolist():
            members = np.flatnonzero(series == group)
            name = tuple(hierarchy.attributes[attribute][members[0]] for attribute in self._by)
            self._counts[name] += np.hstack([totals[:, group], totals[:, links_from + members].sum(axis=1)])

    def rows(self) -> Iterator[tuple[str | float | None, ...]]:
        """The attributes' values, then COUNT_COLUMNS. Gaps do not count as time without anomalies."""
        intervals_a_period = 3600 * self._period_h / self._interval_s
        for name, counts in sorted(self._counts.items()):
            for period, (judged, anomalies, links_judged, link_anomalies) in enumerate(counts.tolist()):
                yield (
                    *name,
                    f"{period * self._period_h:02d}:00 to {(period + 1) * self._period_h:02d}:00",
                    int(judged),
                    int(anomalies),
                    round(anomalies / judged * intervals_a_period, 2) if judged else None,
                    round(100 * link_anomalies / links_judged, 1) if links_judged else None,
                )
