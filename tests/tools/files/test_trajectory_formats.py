"""SUMO's floating car data as SUMO writes it, and tables with a position along the road."""

import gzip
import json
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from support.models import speed_rule, speed_rule_bundle
from support.shared_data import SHARED, needs_shared
from support.traffic import (
    LAT,
    NORTH_M_PER_DEG,
    START_S,
    alerts_for,
    incident_traffic,
    point,
    shifted,
    straight_site,
)
from wayside_edge.cli import main
from wayside_edge.errors import InputError
from wayside_edge.site import Road, Site
from wayside_edge.site.site_writer import dump_site
from wayside_tools.files.trajectories import TrajectoryOptions, read_trajectories
from wayside_training.vehicles.runs import find_runs

NODES = '<nodes><node id="a" x="0.9" y="52.0"/><node id="b" x="0.905" y="52.004"/></nodes>'
EDGES = '<edges><edge id="e" from="a" to="b" numLanes="2" speed="25" sidewalkWidth="2"/></edges>'
# A person comes first, so the columns of a table are named person_id and so on.
ROUTES = """<routes><vType id="child" vClass="pedestrian"/>
<person id="walker" type="child" depart="1"><walk edges="e" arrivalPos="100"/></person>
<container id="box" depart="1"><tranship edges="e" arrivalPos="100"/></container>
<vehicle id="car" depart="2" departSpeed="20"><route edges="e"/></vehicle></routes>"""
GEO = "--fcd-output.geo"
SITE = straight_site()
TWO_ROADS = Site("s", (*SITE.roads, Road("back", 2, 100, (point(1500, -20), point(0, -20)))))


def read(path, site=None, **options):
    return read_trajectories(path, site, TrajectoryOptions(has_flags=True, **options))


def read_text(tmp_path, text, site=SITE, **options):
    (tmp_path / "t.csv").write_text(text)
    return read(tmp_path / "t.csv", site, **options)


@pytest.fixture(scope="module")
def run_sumo(tmp_path_factory):
    programs = Path(pytest.importorskip("sumo").SUMO_HOME) / "bin"
    folder = tmp_path_factory.mktemp("sumo")
    for name, text in (("n.xml", NODES), ("e.xml", EDGES), ("r.xml", ROUTES)):
        (folder / name).write_text(text)

    def call(program, *arguments):
        subprocess.run([programs / program, *arguments], cwd=folder, check=True, capture_output=True)

    def run(name, *flags):
        call(
            "sumo",
            "-n",
            "a.net.xml",
            "-r",
            "r.xml",
            "-X",
            "never",
            "--end",
            "6",
            "--fcd-output",
            name,
            *flags,
        )
        return folder / name

    call("netconvert", "-n", "n.xml", "-e", "e.xml", "--proj.utm", "-X", "never", "-o", "a.net.xml")
    return run


@pytest.fixture(scope="module")
def expected(run_sumo):
    """Time, lon, lat, angle and speed of the car, from SUMO's own conversion to degrees."""
    rows = [line.split(";") for line in run_sumo("plain.csv", GEO).read_text().splitlines()]
    return np.array([[row[0], *row[2:5], row[6]] for row in rows if row[1] == "car"], dtype=float).T


@pytest.mark.parametrize(
    "arguments",
    [
        ("fcd.xml", GEO),
        ("fcd.xml.gz", GEO, "--human-readable-time"),
        ("fcd.csv", GEO, "--human-readable-time"),
        ("fcd.csv", GEO, "--output.column-header", "plain", "--output.column-separator", ","),
        ("fcd.parquet", GEO),
        ("fcd.xml",),
        ("fcd.parquet",),
        ("fcd.csv", "--fcd-output.utm"),
    ],
)
def test_fcd_gives_the_vehicles_alone_in_degrees(run_sumo, expected, arguments):
    found = read(run_sumo(*arguments))
    reports = found.reports
    assert (found.vehicle_ids, reports.time_s.tolist()) == (["car"], [2, 3, 4, 5])
    np.testing.assert_allclose([reports.lon, reports.lat], expected[1:3], rtol=0, atol=1e-6)
    np.testing.assert_allclose([reports.heading_deg, reports.speed_mps], expected[3:], atol=0.01)


def test_metres_that_could_be_degrees_are_refused_without_their_network(run_sumo, expected, tmp_path):
    source, path = run_sumo("metres.csv"), tmp_path / "fcd.csv"
    path.write_bytes(source.read_bytes())
    with pytest.raises(InputError, match=r"network's metres: .*--fcd-output\.geo.* --network"):
        read(path)
    network = source.with_name("a.net.xml")
    np.testing.assert_allclose(read(path, network=str(network)).reports.lat, expected[2], rtol=0, atol=1e-6)
    for old, new, message in [
        ("+proj=utm", "!", "--proj.utm"),
        ('convBoundary="0.00', 'convBoundary="9e3', "outside"),
    ]:
        (tmp_path / "b.net.xml").write_text(network.read_text().replace(old, new))
        with pytest.raises(InputError, match=message):
            read(path)


def test_fcd_that_is_cut_short_is_an_error(run_sumo, tmp_path):
    (tmp_path / "fcd.gz").write_bytes(gzip.compress(run_sumo("whole.xml", GEO).read_bytes()[:-200]))
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "fcd.gz")


def test_a_run_may_hold_fcd(run_sumo, tmp_path):
    (tmp_path / "site.toml").write_text(dump_site(SITE))
    (tmp_path / "events.csv").write_text("start,end,kind,road,position_m\n")
    (tmp_path / "my_fcd.xml").write_bytes(run_sumo("run.xml", GEO).read_bytes())
    assert len(find_runs([tmp_path])[0].read_reports()) == 4


def test_a_table_without_lanes_keeps_all_but_the_default_persons(tmp_path, caplog):
    text = (
        "timestep_time;vehicle_id;vehicle_x;vehicle_y;vehicle_angle;vehicle_type;vehicle_speed;vehicle_lane\n"
    )
    text += "0.00;;;;;;;\n1:01:00:00.50;a;0.9;52;0;car;9;\n1:01:00:00.50;b;0.9;52;0;DEFAULT_PEDTYPE;1;\n"
    found = read_text(tmp_path, text)
    assert (found.vehicle_ids, found.reports.time_s.tolist()) == (["a"], [90000.5])
    assert "--person-fcd-output" in caplog.text


@pytest.mark.parametrize(
    ("text", "options", "time_s", "right_m"),
    [
        (
            "Vehicle_ID,Frame_ID,Global_Time,Local_X,Local_Y,v_Vel,Lane_ID\n1,5,1118847703400,5,1000,50,2",
            {},
            1118847703.4,
            1.524 - 3.5,
        ),
        ("Vehicle_ID,Frame_ID,Local_Y,v_Vel,Lane_ID\n1,5,304.8,15.24,1", {"length_unit": "m"}, 0.5, -1.75),
        ("frame,vehicle_id,lane,local_y_ft,speed_ftps\n45,1,0,1000,50", {"frame_rate": "30"}, 1.5, 1.75),
        ("time;vehicle_id;Position (km);offset_m;speed_mps\n0;1;0,3048;-2,5;15,24", {}, 0, -2.5),
        ("time,vehicle_id,road,position_m,lane,speed_mps\n0,1,main,304.8,,15.24", {}, 0, 0),
    ],
)
def test_positions_along_the_road_are_placed_on_it(tmp_path, text, options, time_s, right_m):
    reports = read_text(tmp_path, text, **options).reports
    np.testing.assert_allclose([*reports.lat, *reports.lon], point(304.8, right_m), rtol=0, atol=2e-7)
    assert [*reports.time_s, *reports.speed_mps, *reports.heading_deg] == pytest.approx([time_s, 15.24, 0])


def test_each_row_goes_on_the_road_that_it_or_the_option_names(tmp_path, caplog):
    text = (
        "time,vehicle_id,road,position_m,speed_mps\n0,a,main,100,9\n0,b,,100,9\n0,c,side,100,9\n0,d,main,,9\n"
    )
    reports = read_text(tmp_path, text, TWO_ROADS, road="back").reports
    np.testing.assert_allclose((reports.lat - LAT) * NORTH_M_PER_DEG, [100, 1400], atol=0.1)
    assert reports.heading_deg == pytest.approx([0, 180])
    assert "skipped 2 of 4 rows; the first is line 4: road 'side' is not in the site" in caplog.text


@pytest.mark.parametrize(
    ("text", "site", "message"),
    [
        ("time,vehicle_id,position_m\n", TWO_ROADS, "site has several: set --road to one of 'main', 'back'"),
        ("time,vehicle_id,local_y,v_vel\n", SITE, "the unit of local_y is not known: set --length-unit"),
        ("time,vehicle_id,position_m,speed\n", SITE, "the unit of speed is not known: set --speed-unit"),
        ("global_time,vehicle_id,local_y,location\n0,1,1,i-80\n0,2,1,us-101\n", SITE, "several locations"),
    ],
)
def test_what_the_table_leaves_open_is_asked(tmp_path, text, site, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, text, site)


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("0,a,900,0\n1,a,880,0\n", "2 reports move against their road"),
        ("0,a,900,7\n1,a,920,7\n", "too few lanes"),
        ("0,a,9000,0\n1,a,9020,0\n", "line 2, at 9000 m of 1500 m"),
        ("0,a,900,0\n0,a,100,0\n1,a,920,0\n", "1 reports put a vehicle in two places"),
    ],
)
def test_positions_that_do_not_fit_get_a_warning(tmp_path, caplog, rows, warning):
    read_text(tmp_path, "time,vehicle_id,position_m,lane\n" + rows)
    assert warning in caplog.text


@pytest.mark.slow
def test_bare_positions_from_time_zero_replay_to_the_same_incident(tmp_path, capsys):
    traffic = incident_traffic()
    first = alerts_for(traffic, speed_rule())[0].as_dict()
    traffic = shifted(replace(traffic, lat=(traffic.lat - LAT) * NORTH_M_PER_DEG / 0.3048), -START_S)
    rows = np.column_stack([traffic.time_s * 25, traffic.vehicle, traffic.lat, 1 - traffic.vehicle % 2])
    np.savetxt(
        tmp_path / "t.csv", rows, "%d,%d,%.2f,%d", header="frame,vehicle_id,position,lane", comments=""
    )
    (tmp_path / "site.toml").write_text(dump_site(TWO_ROADS))
    speed_rule_bundle(tmp_path / "model")
    files = [tmp_path / "t.csv", "--site", tmp_path / "site.toml", "--model", tmp_path / "model"]
    assert (
        main(["replay", *map(str, files), "--frame-rate", "25", "--length-unit", "ft", "--road", "main"]) == 0
    )
    alert = json.loads(capsys.readouterr().out.splitlines()[0])
    assert alert["time"] == pytest.approx(first["time"] - START_S, abs=5)
    assert alert["position_m"] == pytest.approx(first["position_m"], abs=50)


@needs_shared
def test_speeds_from_ngsim_s_positions_match_its_own(tmp_path):
    path, site = SHARED / "data/v2x/trajectories/ngsim_us101_200veh.csv", straight_site()
    own = read(path, site).reports
    derived = read_text(tmp_path, path.read_text().replace("Velocity", "other")).reports
    assert len(own) == len(derived) == 29_800
    assert np.median(np.abs(own.speed_mps - derived.speed_mps)) < 0.3
