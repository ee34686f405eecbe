"""Scripted traffic with known answers, on a straight road that runs north."""

import csv
from dataclasses import replace

import numpy as np

from wayside_edge.ingest.reports import Reports
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import Road, Site
from wayside_tools.replay.reports import deliveries

START_S = 1772431200.0
LAT, LON = 52.0, 0.9
# WGS 84 at this latitude, from published tables.
NORTH_M_PER_DEG, EAST_M_PER_DEG = 111_267.4, 68_678.0
LENGTH_M = 1500.0
CRUISE_MPS = 28.0


def point(along_m, right_m=0.0):
    return LAT + along_m / NORTH_M_PER_DEG, LON + right_m / EAST_M_PER_DEG


def straight_site(name="test", length_m=LENGTH_M, **settings):
    return Site(name, (Road("main", 2, 100.0, (point(0), point(length_m))),), **settings)


def reports_at(vehicle, time_s, along_m, speed_mps, right_m=0.0, heading_deg=0.0):
    """Times count from START_S. Any argument may be one value or one a report."""
    vehicle, time_s, along_m, speed_mps, right_m, heading_deg = (
        np.array(values)
        for values in np.broadcast_arrays(
            np.atleast_1d(vehicle), time_s, along_m, speed_mps, right_m, heading_deg
        )
    )
    lat, lon = point(along_m, right_m)
    return Reports(vehicle, START_S + time_s, lat, lon, speed_mps * 1.0, heading_deg * 1.0, vehicle < 0)


def merged(*batches):
    reports = Reports.concatenate(batches)
    return reports[np.argsort(reports.time_s, kind="stable")]


def drive(duration_s=900, headway_s=3.0, rate_hz=1, slowdowns=(), length_m=LENGTH_M, seed=0):
    """Two lanes of vehicles. Each slowdown is (start_s, end_s, position_m, speed_mps): vehicles that enter
    the road so as to reach the position in that period crawl over the 200 m before it."""
    rng = np.random.default_rng(seed)
    grid_m = np.arange(-80.0, length_m + 80)
    batches = []
    for vehicle, entry_s in enumerate(np.arange(-60, duration_s, headway_s)):
        entry_s += rng.uniform(0, headway_s / 2)
        speed_mps = np.full(len(grid_m), CRUISE_MPS + rng.normal(0, 1))
        for start_s, end_s, position_m, crawl_mps in slowdowns:
            if start_s <= entry_s + (position_m - 300) / CRUISE_MPS < end_s:
                outside_m = np.maximum(np.abs(grid_m - position_m + 100) - 100, 0)
                speed_mps = np.minimum(speed_mps, np.sqrt(crawl_mps**2 + 2 * 2.5 * outside_m))
        passed_s = entry_s + np.cumsum(1 / speed_mps)
        time_s = (
            np.arange(np.ceil(max(passed_s[0], 0)) * rate_hz, min(passed_s[-1], duration_s) * rate_hz)
            / rate_hz
        )
        along_m, speed_mps = np.interp(time_s, passed_s, grid_m), np.interp(time_s, passed_s, speed_mps)
        if len(time_s):
            batches.append(reports_at(vehicle, time_s, along_m, speed_mps, 1.75 if vehicle % 2 else -1.75))
    return merged(*batches)


def incident_traffic(**options):
    """An incident at 900 m, from 400 s to 650 s."""
    return drive(**{"slowdowns": [(400, 650, 900, 5.0)]} | options)


def shifted(reports, by_s):
    return replace(reports, time_s=reports.time_s + by_s)


def write_csv(path, reports):
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", "vehicle_id", "lat", "lon", "speed_mps", "heading_deg"])
        columns = (
            reports.time_s,
            reports.vehicle,
            reports.lat,
            reports.lon,
            reports.speed_mps,
            reports.heading_deg,
        )
        writer.writerows(zip(*(column.tolist() for column in columns), strict=True))
    return path


def feed(pipeline, reports, arrival_s=None):
    alerts = []
    for batch, now_s in deliveries(reports, arrival_s):
        pipeline.add(batch)
        alerts += pipeline.advance(now_s)
    return alerts


def alerts_for(reports, bundle, site=None):
    return feed(Pipeline(site or straight_site(), bundle), reports)
