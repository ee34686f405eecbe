from dataclasses import replace

import numpy as np
import pytest

from support.traffic import LENGTH_M, point, reports_at, straight_site
from wayside_edge.ingest.reports import Reports
from wayside_edge.site import Road, Site
from wayside_edge.traffic.monitor import Monitor
from wayside_edge.traffic.placing import RoadMap
from wayside_edge.traffic.segments import Segments


def place(site, reports):
    return RoadMap(Segments(site)).place(reports)


def at(lat, lon, heading_deg):
    lat, lon, heading_deg = (np.array(v, dtype=float) for v in np.broadcast_arrays(lat, lon, heading_deg))
    zeros = np.zeros(len(lat))
    return Reports(np.arange(len(lat)), zeros, lat, lon, zeros + 20, heading_deg, zeros > 0)


def test_position_and_side_on_a_straight_road():
    placed = place(straight_site(), reports_at([0, 1, 2], 0, [10, 733, 1490], 25, [-3, 0, 5]))
    assert placed.position_m == pytest.approx([10, 733, 1490], abs=0.1)
    assert placed.right_m == pytest.approx([-3, 0, 5], abs=0.05)


def test_a_curve_under_gnss_error():
    radius_m, rng = 400.0, np.random.default_rng(0)

    def on_arc(angle, outward_m=0.0):
        return point(
            (radius_m + outward_m) * np.sin(angle), radius_m - (radius_m + outward_m) * np.cos(angle)
        )

    centerline = tuple(zip(*on_arc(np.linspace(0, 3, 40)), strict=True))
    angle = rng.uniform(0.05, 2.95, 2000)
    reports = at(
        *on_arc(angle, rng.normal(0, 3, len(angle))), np.degrees(angle) + rng.normal(0, 5, len(angle))
    )
    placed = place(Site("s", (Road("r", 2, 100, centerline),)), reports)
    assert len(placed.rows) == len(angle)
    assert placed.position_m == pytest.approx(angle * radius_m, abs=1.5)


@pytest.mark.parametrize(
    ("right_m", "heading_deg"),
    [(-4, 180), (0, 90), (0, 270), (25, 0)],
    ids=["opposite", "east", "west", "beside"],
)
def test_other_traffic_is_on_no_road(right_m, heading_deg):
    assert not len(place(straight_site(), reports_at(0, 0, 700, 20, right_m, heading_deg)).rows)


def test_the_heading_picks_the_carriageway_when_gnss_errs_towards_the_other():
    north = straight_site().roads[0]
    south = Road("south", 2, 100, (point(LENGTH_M, -10), point(0, -10)))
    placed = place(Site("s", (north, south)), reports_at([0, 1], 0, 400, 25, [-8, -2], [0, 180]))
    assert placed.road.tolist() == [0, 1]
    assert placed.position_m == pytest.approx([400, LENGTH_M - 400], abs=0.1)


def test_a_road_that_continues_another_takes_over_at_its_start():
    roads = (Road("a", 2, 100, (point(0), point(500))), Road("b", 2, 100, (point(500), point(1000))))
    assert place(Site("s", roads), reports_at([0, 1], 0, [490, 510], 25)).road.tolist() == [0, 1]


def test_a_road_across_the_antimeridian():
    site = Site("s", (Road("r", 2, 100, ((0.0, 179.995), (0.0, -179.995))),))
    # A degree of the equator is 111,319.5 m.
    assert place(site, at(0, [179.999, -179.999], 90)).position_m == pytest.approx([445.3, 667.9], abs=0.2)


@pytest.mark.parametrize("wanted_m", [100, 150, 200])
@pytest.mark.parametrize("length_m", [120, 199, 250, 399, 1999.9, 2050])
def test_segments_are_100_to_200_m_and_cover_the_road(length_m, wanted_m):
    segments = Segments(straight_site(length_m=length_m, segment_length_m=wanted_m))
    lengths_m = segments.length_m[segments.real]
    assert 99.5 < lengths_m[0] < 200.5
    assert lengths_m.sum() == pytest.approx(length_m, abs=0.1)


def test_unusable_reports_are_not_placed():
    good = reports_at([0, 1, 2, 3], 0, 500, 20)
    bad = replace(good, speed_mps=np.array([20, np.nan, -1, 500]))
    monitor = Monitor(straight_site())
    monitor.add(bad)
    assert monitor.placed.tolist() == [1]
