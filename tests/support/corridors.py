"""The straight test road as a row of sites."""

from support.traffic import LAT, NORTH_M_PER_DEG, START_S, point
from wayside_edge.site import Road, Site

TOUCHING = ((0, 800), (800, 1600), (1600, 2400))
OVERLAPPING = ((0, 950), (650, 1750), (1450, 2400))
WITH_GAPS = ((0, 700), (900, 1500), (1700, 2400))


def row_of_sites(stretches_m=TOUCHING):
    names = "abcdefgh"[: len(stretches_m)]
    return [
        Site(
            name,
            (Road("main", 2, 100.0, (point(start_m), point(end_m))),),
            neighbours=tuple(names[other] for other in (number - 1, number + 1) if 0 <= other < len(names)),
        )
        for number, (name, (start_m, end_m)) in enumerate(zip(names, stretches_m, strict=True))
    ]


def along_m(alert):
    """Where an alert's latitude is on the whole road."""
    return (alert.lat - LAT) * NORTH_M_PER_DEG


def between(reports, from_s, to_s):
    return reports[(reports.time_s >= START_S + from_s) & (reports.time_s < START_S + to_s)]
