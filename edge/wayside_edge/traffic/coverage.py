"""Which stretches of a site are not heard, and on which roads reports are too sparse."""

from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.traffic.history import History, passages
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.tallies import Tally

# A segment is unheard with this share of a typical heard one's reports, once that one has had this many.
UNHEARD_SHARE, MIN_REPORTS = 0.05, 15.0
# Fewer, and most of a short incident would go unseen. A rate needs this long to be measured.
FEW_VEHICLES_PER_HOUR, RATE_TIME_S = 30, 900.0
# A feed is of rare reports if this share of them follows a silence.
SPARSE_SHARE = 0.8
# When a node starts, every vehicle's first report follows a silence.
SPARSE_TIME_S = 30.0
RARE_REPORTS = "reports are too sparse to show braking or changes of lane, so only queues are found"


@dataclass(frozen=True)
class Stretch:
    road: str
    start_m: int
    end_m: int


@dataclass(frozen=True)
class Coverage:
    unheard: list[Stretch]
    # The roads whose vehicles report too rarely, or on which too few do.
    too_sparse: list[str]
    # What an operator can mend, in sentences. A quiet night or a short gap between masts is no fault.
    problems: list[str]


def unheard_stretches(segments: Segments, reports: Floats) -> list[Stretch]:
    """`reports` are counted by slot. Nothing is said before there are enough of them."""
    heard = reports[segments.real & (reports >= 1)]
    if not len(heard) or (typical := float(np.median(heard))) < MIN_REPORTS:
        return []
    stretches = []
    for number, road in enumerate(segments.site.roads):
        own = segments.real & (segments.road == number)
        # A quiet road is not an unheard one, so it is measured against itself if it has any traffic.
        usual = float(np.median(reports[own & (reports >= 1)])) if (reports[own] >= 1).any() else typical
        unheard = own & (reports < UNHEARD_SHARE * usual) & (usual >= MIN_REPORTS)
        for first, after in np.flatnonzero(np.diff(unheard, prepend=False, append=False)).reshape(-1, 2):
            end_m = segments.start_m[after - 1] + segments.length_m[after - 1]
            stretches.append(Stretch(road.id, round(segments.start_m[first]), round(end_m)))
    return stretches


def describe_unheard(stretches: list[Stretch], road: str) -> str:
    parts = " and ".join(f"from {one.start_m:,} to {one.end_m:,} m" for one in stretches if one.road == road)
    return f"road {road!r} is not heard {parts}"


def read_coverage(segments: Segments, history: History) -> Coverage:
    lately = history.windows[-1]
    sums = lately + history.normal
    # The last minutes alone show a mast that has just failed, where there is traffic enough.
    unheard = unheard_stretches(segments, lately[Tally.FIXES]) or unheard_stretches(
        segments, sums[Tally.FIXES]
    )
    too_sparse, problems = [], []
    for number, road in enumerate(segments.site.roads):
        own = segments.real & (segments.road == number)
        fixes, spots = (float(sums[name, own].sum()) for name in (Tally.FIXES, Tally.SPOTS))
        watched_s = float(sums[Tally.WATCHED_S, own].max())
        few = 3600 * float(passages(sums)[own].max()) < FEW_VEHICLES_PER_HOUR * watched_s
        if rare := watched_s >= SPARSE_TIME_S and spots >= MIN_REPORTS and spots > SPARSE_SHARE * fixes:
            problems.append(f"road {road.id!r}: {RARE_REPORTS}")
        if rare or (few and watched_s >= RATE_TIME_S):
            too_sparse.append(road.id)
        unheard_m = sum(one.end_m - one.start_m for one in unheard if one.road == road.id)
        # A road without any traffic may simply be empty.
        if fixes >= 1 and unheard_m > segments.centerlines[number].length_m / 2:
            problems.append(f"road {road.id!r}: more than half of it is not heard")
    return Coverage(unheard, too_sparse, problems)
