"""Local times: as users give and read them, and in the hour that the clocks repeat.

A zone of None is the machine's.
"""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints, starts_of_runs
from wayside_edge.detectors.links.panel import DAY_S


def format_moment(time_s: float, zone: str | None) -> str:
    moment = datetime.fromtimestamp(time_s, UTC).astimezone(ZoneInfo(zone) if zone else None)
    return moment.isoformat(timespec="seconds")


def unix_s(moment: datetime, zone: str | None) -> float:
    return (moment.replace(tzinfo=ZoneInfo(zone)) if zone and not moment.tzinfo else moment).timestamp()


def second_passes(link: Ints, time_s: Floats, values: Floats, newest_first: bool) -> Bools:
    """Which of one file's rows in repeated hours, in the file's order, come after the change.

    `values` is (row, quantity).
    """
    later = np.zeros(len(link), dtype=bool)
    by_time = np.lexsort((time_s, link))
    starts = starts_of_runs(link[by_time])
    starts[1:] |= np.diff(time_s[by_time]) > DAY_S
    for group in np.split(by_time, np.flatnonzero(starts)[1:]):
        rows = np.sort(group)[:: -1 if newest_first else 1]
        later[rows] = _in_one_hour(time_s[rows], values[rows])
    return later


def _in_one_hour(time_s: Floats, values: Floats) -> Bools:
    steps_back = np.flatnonzero(np.diff(time_s) < 0)
    if len(steps_back) == 1:
        return np.arange(len(time_s)) > int(steps_back[0])
    # Sorted by the clock, or hourly: a time's second row is the later one, unless it is a mere copy.
    _, first, same = np.unique(time_s, return_index=True, return_inverse=True)
    earlier = values[first[same]]
    return np.asarray(((values != earlier) & ~(np.isnan(values) & np.isnan(earlier))).any(axis=1))
