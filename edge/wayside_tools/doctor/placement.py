"""Why reports are not on a site's roads, or not where they should be on them."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from wayside_edge.arrays import Bools, Floats, starts_of_runs
from wayside_edge.ingest.reports import Reports
from wayside_edge.site import Road, Site
from wayside_edge.site.centerline import Centerline
from wayside_edge.traffic.coverage import (
    FEW_VEHICLES_PER_HOUR,
    RARE_REPORTS,
    RATE_TIME_S,
    describe_unheard,
    unheard_stretches,
)
from wayside_edge.traffic.placing import LANE_WIDTH_M, STANDSTILL_MPS, Placement, RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.sparse import SPARSE_S
from wayside_edge.wording import counted
from wayside_tools.doctor.findings import Finding, duration
from wayside_tools.doctor.motion import Steps, check_motion
from wayside_tools.maps.geometry import bearings_deg, compass, sizes_m, steps_m

# Of a larger file, whole vehicles are left out down to about this many reports.
_MAX_REPORTS = 200_000
# A centerline is sought up to about 60 m from its traffic, by pretending that it has this many lanes.
_SEARCH_LANES = 30
# Traffic that is typically this far beyond the outer lane's edge is not on the lanes as drawn.
_OFF_LANES_M = 2.5
# A side offset is a fault once it loses this share of a road's reports.
_MAX_LOST_SHARE = 0.1
# Fewer reports than this prove nothing about a road.
_MIN_REPORTS = 5
# Telling an incident from one slow driver takes several vehicles.
_MIN_VEHICLES = 3

_Mistake = Callable[[Floats, Floats], tuple[Floats, Floats]]
# Each undoes itself.
_MISTAKES: dict[str, _Mistake] = {
    "latitude and longitude look swapped": lambda lat, lon: (lon, lat),
    "the longitude looks to have the wrong sign (west is negative)": lambda lat, lon: (lat, -lon),
    "the latitude looks to have the wrong sign (south is negative)": lambda lat, lon: (-lat, lon),
}


def diagnose_placement(site: Site, reports: Reports, noun: str = "report") -> list[Finding]:
    """What is right or wrong with these reports on this site, the likeliest cause first.

    The reports may hold impossible values, which are clues. `noun` is what the user would call one.
    """
    total = counted(len(reports), noun)
    reports = reports[np.isfinite(reports.time_s + reports.lat + reports.lon + reports.speed_mps)]
    reports = reports[(np.abs(reports.lat) <= 180) & (np.abs(reports.lon) <= 180)]
    if not len(reports):
        return [Finding("FAULT", "placement", f"{total}, none with a position and a speed")]
    one_in = len(reports) // _MAX_REPORTS + 1
    if one_in > 1:
        reports = reports[np.unique(reports.vehicle, return_inverse=True)[1] % one_in == 0]
    near = reports[_is_near(site, reports)]
    if not len(near):
        return [Finding("FAULT", "placement", f"{total}, none on a road: {_why_elsewhere(site, reports)}")]
    findings = list(check_motion(near))
    placed = RoadMap(Segments(site)).place(near)
    # With wrong headings, what they say of the roads would mislead.
    if not any(finding.check == "headings" for finding in findings):
        findings += _check_roads(site, near, placed)
        if not any(finding.is_fault for finding in findings) and len(placed.rows):
            findings += _check_volume(site, near[placed.rows], placed, one_in)
    share = len(placed.rows) / len(reports)
    faulty = any(finding.is_fault for finding in findings)
    if share:
        return [
            *findings,
            Finding("note" if faulty else "ok", "placement", f"{total}, {_percent(share)} on a road"),
        ]
    if not faulty:
        cause = "the traffic near the roads crosses them or is beside them: check the centerlines"
        return [Finding("FAULT", "placement", f"{total}, none on a road: {cause}")]
    first = next(finding for finding in findings if finding.is_fault)
    return [
        replace(one, text=f"{total}, none on a road: {one.text}") if one is first else one for one in findings
    ]


def _wide_map(site: Site, roads: tuple[Road, ...]) -> RoadMap:
    wide = tuple(replace(road, lanes=max(road.lanes, _SEARCH_LANES)) for road in roads)
    return RoadMap(Segments(replace(site, roads=wide)))


def _is_near(site: Site, reports: Reports) -> Bools:
    near = np.zeros(len(reports), dtype=bool)
    any_way = replace(reports, heading_deg=np.full(len(reports), np.nan))
    near[_wide_map(site, site.roads).place(any_way).rows] = True
    return near


def _why_elsewhere(site: Site, reports: Reports) -> str:
    for words, mistake in _MISTAKES.items():
        lat, lon = mistake(reports.lat, reports.lon)
        mended = replace(reports, lat=lat, lon=lon)
        if (near := _is_near(site, mended)).any():
            return f"{words} {_whose_mistake(reports[near], mended[near])}"
    middle = np.array([[np.median(reports.lat), np.median(reports.lon)]])
    if not middle.any():
        return "they are at latitude 0, longitude 0, as from senders that have no position yet"
    place = f"around {middle[0, 0]:.5f}, {middle[0, 1]:.5f}"
    if abs(middle[0, 0]) > 90:
        return f"they are {place}, which is no position: latitude and longitude look swapped in the messages"
    distance_m, bearing_deg, road = min(_from_road(road, middle) for road in site.roads)
    distance = f"{distance_m:,.0f} m" if distance_m < 2000 else f"about {distance_m / 1000:,.0f} km"
    return (
        f"the traffic is {distance} {compass(bearing_deg)} of road {road!r}, {place}: is this the right "
        "site file and feed? wayside site can learn the roads from a recording"
    )


def _whose_mistake(reports: Reports, mended: Reports) -> str:
    """Positions that are right move the way that their headings point."""
    as_sent_m, mended_m = Steps.of(reports).reckoning_error_m(), Steps.of(mended).reckoning_error_m()
    if (np.abs(reports.lat) > 90).any() or 2 * mended_m < as_sent_m:
        return "in the messages: correct the sender or the file"
    if 2 * as_sent_m < mended_m:
        return "in the site file: its points must be [lat, lon]"
    return "in the messages or in the site file, whose points must be [lat, lon]"


def _from_road(road: Road, point: Floats) -> tuple[float, float, str]:
    line = Centerline(road)
    at_m = np.linspace(0, line.length_m, 2000)
    points = np.column_stack([np.interp(at_m, line.position_m, degrees) for degrees in (line.lat, line.lon)])
    offsets_m = steps_m(points, point)
    nearest_m = offsets_m[sizes_m(offsets_m).argmin()]
    return float(sizes_m(nearest_m)), float(bearings_deg(nearest_m)), road.id


def _check_roads(site: Site, reports: Reports, placed: Placement) -> Iterator[Finding]:
    edges_m = np.array([road.lanes * LANE_WIDTH_M / 2 + _OFF_LANES_M for road in site.roads])
    on_road, at_home = np.full(len(reports), -1), np.zeros(len(reports), dtype=bool)
    on_road[placed.rows], at_home[placed.rows] = placed.road, np.abs(placed.right_m) <= edges_m[placed.road]
    moving = (reports.speed_mps >= STANDSTILL_MPS) & np.isfinite(reports.heading_deg)
    for number, road in enumerate(site.roads):
        # Traffic in the lanes of another road is explained.
        rows = np.flatnonzero(moving & (~at_home | (on_road == number)))
        wide = _wide_map(site, (road,))
        along = wide.place(reports[rows])
        against = wide.place(replace(reports[rows], heading_deg=reports.heading_deg[rows] + 180))
        with_it, against_it = (
            int((np.abs(one.right_m) <= edges_m[number]).sum()) for one in (along, against)
        )
        if against_it >= _MIN_REPORTS and with_it <= against_it / 10:
            text = (
                "all traffic runs against this road's direction: reverse its points, or see that it is not "
            )
            yield Finding("FAULT", "placement", f"road {road.id!r}: {text}drawn on the other carriageway")
        elif len(along.rows) >= _MIN_REPORTS and with_it < len(along.rows) / 2:
            yield _off_to_one_side(road, along.right_m, float(np.mean(on_road[rows[along.rows]] < 0)))
        elif len(site.roads) > 1 and not (on_road == number).any():
            yield Finding("note", "placement", f"road {road.id!r} had no traffic")


def _off_to_one_side(road: Road, right_m: Floats, lost_share: float) -> Finding:
    offset_m = float(np.median(right_m))
    if abs(offset_m) > road.lanes * LANE_WIDTH_M / 2:
        side, other = ("right", "left") if offset_m > 0 else ("left", "right")
        cause = f"its centerline is drawn {abs(offset_m):.0f} m too far to the {other}"
        remedy = f"move it to the {side}, as seen in the direction of travel"
    else:
        cause = (
            f"its traffic is typically {np.median(np.abs(right_m)):.0f} m from the centerline, on both sides"
        )
        remedy = "give it more points in the bends, and check its lanes"
    text = f"road {road.id!r}: {cause}, which loses {_percent(lost_share)} of its reports: {remedy}"
    return Finding("FAULT" if lost_share > _MAX_LOST_SHARE else "note", "placement", text)


def _check_volume(site: Site, reports: Reports, placed: Placement, one_in: int) -> Iterator[Finding]:
    gaps_s = np.diff(np.sort(reports.time_s))
    time_s = float(gaps_s[gaps_s <= RATE_TIME_S].sum())
    if (vehicles := len(np.unique(reports.vehicle)) * one_in) < _MIN_VEHICLES:
        text = f"only {counted(vehicles, 'vehicle')} in {duration(time_s)}, too few to detect incidents from"
        yield Finding("FAULT", "traffic", f"{text}: check over a longer time, or at a busier one")
        return
    order = np.lexsort((reports.time_s, reports.vehicle))
    yield from _check_hearing(site, reports[order], placed)
    if time_s < RATE_TIME_S:
        return
    road, lengths_m = placed.road[order], np.array([Centerline(one).length_m for one in site.roads])
    position_m = np.clip(placed.position_m[order], 0, lengths_m[road])
    goes_on = ~(starts_of_runs(reports.vehicle[order]) | starts_of_runs(road))[1:]
    driven_m = np.bincount(road[1:], np.diff(position_m) * goes_on, len(site.roads))
    for one, passes in zip(site.roads, (driven_m / lengths_m).tolist(), strict=True):
        per_hour = one_in * passes * 3600 / time_s
        if 0 < per_hour < FEW_VEHICLES_PER_HOUR:
            text = f"road {one.id!r}: about {max(per_hour, 1):.0f} reporting vehicles an hour pass"
            yield Finding("note", "traffic", f"{text}; with so few, incidents are found late or not at all")


def _check_hearing(site: Site, by_vehicle: Reports, placed: Placement) -> Iterator[Finding]:
    segments = Segments(site)
    first = segments.road_first[placed.road]
    slot = first + np.floor(placed.position_m / segments.length_m[first]).astype(np.int64)
    unheard = unheard_stretches(segments, np.bincount(slot, minlength=segments.slots).astype(float))
    for road in dict.fromkeys(stretch.road for stretch in unheard):
        advice = "incidents there are found late or not at all, so add a mast or shorten the road"
        yield Finding("note", "hearing", f"{describe_unheard(unheard, road)}: {advice}")
    gaps_s = np.diff(by_vehicle.time_s)[~starts_of_runs(by_vehicle.vehicle)[1:]]
    if len(gaps_s) >= _MIN_REPORTS and (every_s := float(np.median(gaps_s))) > SPARSE_S:
        text = f"a vehicle reports every {duration(every_s)}. Such {RARE_REPORTS}"
        yield Finding("note", "hearing", f"{text}: have it report every 5 s or more often")


def _percent(share: float) -> str:
    return "under 1%" if 0 < share < 0.01 else f"{share:.0%}"
