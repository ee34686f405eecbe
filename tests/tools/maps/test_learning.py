"""`wayside site` on recorded traffic."""

import json
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from support.shared_data import SHARED, needs_shared
from support.site_command import metres, refusal, site_from
from support.traffic import START_S, merged, reports_at, write_csv
from wayside_edge.site.centerline import Centerline
from wayside_edge.traffic.placing import RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_tools.files.recordings.wayrec import RecordingWriter
from wayside_tools.files.trajectories import read_trajectories


def bend(radius_m, lanes, speed_mps, sense, length_m=1200, vehicles=90, every_s=1.0):
    """Traffic on an arc, clockwise if `sense` is 1, with 1.5 m of error and a new id every 20 s."""
    rng = np.random.default_rng(lanes)
    batches = []
    for vehicle in range(vehicles):
        own_mps = speed_mps * rng.uniform(0.8, 1.0)
        time_s = np.arange(rng.uniform(0, every_s), length_m / own_mps, every_s)
        angle = (own_mps * time_s - length_m / 2) / radius_m * sense
        lane_m = 3.5 * (vehicle % lanes - (lanes - 1) / 2)
        own_m = radius_m + lane_m + rng.normal(0, 1.4) + rng.normal(0, 0.5, len(time_s))
        heading_deg = (np.degrees(angle) + 90 * sense + rng.normal(0, 1.5, len(time_s))) % 360
        ids = (sense + 1) * 100_000 + vehicle * 100 + (time_s + vehicle % 20).astype(int) // 20
        north_m, east_m = own_m * np.cos(angle), own_m * np.sin(angle)
        batches.append(reports_at(ids, 4 * vehicle + time_s, north_m, own_mps, east_m, heading_deg))
    return merged(*batches)


def learn(folder, reports):
    return site_from(folder, write_csv(folder / "traffic.csv", reports).read_bytes())


@pytest.mark.parametrize(("every_s", "headings"), [(1.0, True), (5.0, True), (1.0, False)])
def test_both_sides_of_a_bend_are_learned(tmp_path, capsys, every_s, headings):
    reports = merged(bend(600, 3, 33.3, 1, every_s=every_s), bend(616, 2, 22.2, -1, every_s=every_s))
    if not headings:
        reports = replace(reports, heading_deg=reports.heading_deg * np.nan)
    roads = {road.id: road for road in learn(tmp_path, reports).roads}
    assert set(roads) == {"eastbound", "westbound"}
    for name, radius_m, lanes, limit_kmh in (("eastbound", 600, 3, 120), ("westbound", 616, 2, 80)):
        road = roads[name]
        assert (road.lanes, road.speed_limit_kmh) == (lanes, limit_kmh)
        assert Centerline(road).length_m == pytest.approx(1200, rel=0.1)
        assert np.abs(np.hypot(*metres(road).T) - radius_m).max() < 2.5
    assert "3 lanes (estimated), 120 km/h (estimated)" in capsys.readouterr().out


def test_floating_car_data_is_traffic(tmp_path):
    reports = bend(600, 1, 20, 1, vehicles=1)
    rows = zip(reports.time_s - START_S, reports.lon, reports.lat, reports.heading_deg, strict=True)
    lines = ["{:.2f};a;{:.7f};{:.7f};{:.1f};20".format(*row) for row in rows]
    header = "timestep_time;vehicle_id;vehicle_x;vehicle_y;vehicle_angle;vehicle_speed"
    (road,) = site_from(tmp_path, "\n".join([header, *lines])).roads
    assert Centerline(road).length_m == pytest.approx(1200, rel=0.1)


def test_a_ring_is_traced_once(tmp_path):
    (road,) = learn(tmp_path, bend(300, 2, 20, 1, length_m=2 * np.pi * 300, vehicles=20)).roads
    assert Centerline(road).length_m == pytest.approx(2 * np.pi * 300, rel=0.03)


@pytest.mark.parametrize("speed_mps", [0.0, 20.0])
def test_traffic_that_goes_nowhere_is_refused(tmp_path, capsys, speed_mps):
    path = write_csv(tmp_path / "traffic.csv", reports_at(1, np.arange(50.0), 0.0, speed_mps))
    assert "record for longer" in refusal(tmp_path, capsys, path.read_bytes())


@needs_shared
def test_a_real_drive_lies_on_the_roads_learned_from_it(tmp_path, capsys):
    lines = (SHARED / "data/v2x/bsm/wyoming_drive_2017.jsonl").read_text().splitlines()
    rows = list(map(json.loads, lines))
    time_s = START_S + np.unwrap([row["expect"]["sec_mark_ms"] / 1000 for row in rows], period=60)
    with closing(RecordingWriter(path := tmp_path / "drive", 1e7)) as writer:
        writer.append([(at_s, bytes.fromhex(row["hex"])) for at_s, row in zip(time_s, rows, strict=True)])
    site, reports = site_from(tmp_path, path.read_bytes()), read_trajectories(path).reports
    placed = RoadMap(Segments(site)).place(reports)
    assert len(placed.rows) > 0.8 * len(reports)
    assert np.median(np.abs(placed.right_m)) < 1
    assert "too few to estimate" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["feed.toml", "site.toml"])
def test_a_fleets_recording_is_read_by_the_site_file_that_recorded_it(tmp_path, capsys, name):
    reports = bend(600, 1, 20, 1, vehicles=1)
    rows = zip(reports.time_s, reports.lat, reports.lon, strict=True)
    with closing(RecordingWriter(path := tmp_path / "drive", 1e7)) as writer:
        writer.append([(at_s, json.dumps({"n": 1, "y": y, "x": x, "v": 65}).encode()) for at_s, y, x in rows])
    assert "give --site" in refusal(tmp_path, capsys, path.read_bytes())
    fleet = 'vehicle_id = "n"\nlat = "y"\nlon = "x"\nspeed = "v"\nspeed_unit = "kmh"'
    (tmp_path / name).write_text(f'name = "vans"\n[[fleets]]\n{fleet}')
    options = [] if name == "site.toml" else ["--site", str(tmp_path / name)]
    site = site_from(tmp_path, path.read_bytes(), *options)
    assert (site.name, len(site.fleets)) == ("vans", 1)
    assert Centerline(site.roads[0]).length_m == pytest.approx(1200, rel=0.1)
