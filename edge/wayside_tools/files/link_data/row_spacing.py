"""What the times reveal: the period that the data covers, and each link's interval."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints, starts_of_runs
from wayside_edge.detectors.links.panel import DAY_S
from wayside_tools.files.link_data.records import Records

# Days with rows are strays if a pause so many times their number parts them from the main run of days,
STRAY_PAUSE_RATIO = 31
# and they either have less than this share of its rows, or are further from it than any one study spans.
STRAY_SHARE = 0.05
MAX_PAUSE_DAYS = 3650
# Each link's earliest times tell its interval. Unlike its first rows, they do not depend on the rows' order.
SAMPLE_TIMES = 200
SAMPLE_BATCH_RECORDS = 1 << 20
# With fewer spacings than this, a link's commonest one may well be a gap.
MIN_SPACINGS = 12
# Times are exact if this share of the spacings are multiples of the commonest.
EXACT_SHARE = 0.9
# Jittered spacings are rounded to one of these.
USUAL_INTERVALS_S = np.concatenate(
    [
        [1, 2, 5, 10, 15, 20, 30],
        60 * np.array([1, 2, 3, 5, 10, 15, 20, 30]),
        3600 * np.array([1, 2, 3, 6, 12, 24]),
    ]
)
_USUAL_BOUNDS_S = np.sqrt(USUAL_INTERVALS_S[1:] * USUAL_INTERVALS_S[:-1].astype(float))


@dataclass(frozen=True)
class Period:
    start_s: float
    end_s: float

    def holds(self, time_s: Floats) -> Bools:
        return (time_s >= self.start_s) & (time_s < self.end_s)


def find_period(records: Records) -> Period | None:
    """Whole days, without the strays before and after. None if no record has a time."""
    rows: Counter[float] = Counter()
    for _, _, time_s in records.times():
        found, counts = np.unique(np.floor(time_s[np.isfinite(time_s)] / DAY_S), return_counts=True)
        rows.update(dict(zip(found.tolist(), counts.tolist(), strict=True)))
    if not rows:
        return None
    days = np.array(sorted(rows))
    runs = np.split(days, np.flatnonzero(np.diff(days) > STRAY_PAUSE_RATIO) + 1)
    sizes = [sum(rows[day] for day in run.tolist()) for run in runs]
    # A clock that was never set writes many rows too, but on few days.
    _, main_size, main = max(zip(map(len, runs), sizes, range(len(runs)), strict=True))
    kept = []
    for run, size in zip(runs, sizes, strict=True):
        pause = max(run[0] - runs[main][-1], runs[main][0] - run[-1])
        is_small = size < STRAY_SHARE * main_size or pause > MAX_PAUSE_DAYS
        if pause <= STRAY_PAUSE_RATIO * len(run) or not is_small:
            kept.append(run)
    return Period(float(kept[0][0] * DAY_S), float((kept[-1][-1] + 1) * DAY_S))


def sample_times(records: Records, period: Period) -> dict[int, Floats]:
    """The earliest distinct times of each link that has any, by its code."""
    cutoff_s = np.full(len(records.links), np.inf)
    links: list[Ints] = []
    times_s: list[Floats] = []
    pending = 0
    for block, link, time_s in records.times():
        wanted = period.holds(time_s) & (time_s < cutoff_s[link])
        links.append(link[wanted])
        times_s.append(time_s[wanted])
        pending += len(links[-1])
        if pending > SAMPLE_BATCH_RECORDS or block is records.blocks[-1]:
            link, time_s, rank = _earliest(np.concatenate(links), np.concatenate(times_s))
            cutoff_s[link[rank == SAMPLE_TIMES - 1]] = time_s[rank == SAMPLE_TIMES - 1]
            links, times_s, pending = [link], [time_s], 0
    starts = np.flatnonzero(starts_of_runs(links[0]))
    return dict(zip(links[0][starts].tolist(), np.split(times_s[0], starts[1:]), strict=True))


def _earliest(link: Ints, time_s: Floats) -> tuple[Ints, Floats, Ints]:
    order = np.lexsort((time_s, link))
    link, time_s = link[order], time_s[order]
    distinct = starts_of_runs(link)
    distinct[1:] |= np.diff(time_s) > 0
    link, time_s = link[distinct], time_s[distinct]
    rank = np.arange(len(link)) - np.searchsorted(link, link)
    wanted = rank < SAMPLE_TIMES
    return link[wanted], time_s[wanted], rank[wanted]


def usual_spacing_s(spacings_s: Floats) -> float:
    """The interval behind the spacings of times that may have gaps and jitter."""
    spacings_s = np.maximum(np.round(spacings_s, 3), 1e-3)
    commonest_s = commonest(spacings_s)
    multiples = spacings_s / commonest_s
    if np.mean(np.abs(multiples - np.round(multiples)) < 1e-6) >= EXACT_SHARE:
        return commonest_s
    return commonest(USUAL_INTERVALS_S[np.searchsorted(_USUAL_BOUNDS_S, spacings_s)].astype(float))


def commonest(values: Floats) -> float:
    """The smallest, where several tie."""
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def phase(time_s: Floats, interval_s: float) -> float:
    """Where in an interval the times tend to fall, from -0.5 to 0.5."""
    angles = time_s % interval_s / interval_s * math.tau
    return math.atan2(np.sin(angles).sum(), np.cos(angles).sum()) / math.tau
