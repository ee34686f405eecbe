"""`wayside demo`."""

import gzip
import re
import signal
import socket
import subprocess
import sys

import pytest

from support.brokers import TIMEOUT_S, wait_until
from support.dashboards import Client
from support.live import Bench
from support.traffic import START_S, drive, incident_traffic, straight_site, write_csv
from wayside_sim.commands.demo import TRAFFIC, show
from wayside_sim.demo.corridor import DemoCorridor
from wayside_sim.harness.playback import Playback
from wayside_tools.files.events import Event, write_events

# A None in sys.modules makes the import fail, as if the package were not installed.
WITHOUT_HEAVY_PACKAGES = """
import sys
sys.modules.update(dict.fromkeys(["torch", "libsumo", "sumo", "polars", "sklearn", "scipy", "onnx", "tqdm"]))
from wayside_edge.cli import main
sys.exit(main(["demo"]))
"""
KEPT_AT_FULL_SPEED = """
import sys
from wayside_edge.cli import main
from wayside_sim.commands import demo
demo._PLAYBACK = demo.Playback("batch", speed=0, times="file")
sys.exit(main(["demo", "--keep"]))
"""
ADDRESS = r"http://127\.0\.0\.1:\d+/"


def assert_stopped(url):
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", Client(url).port)) != 0


@pytest.mark.slow
def test_a_kept_demo_shows_its_incident_until_it_is_interrupted(tmp_path):
    output = tmp_path / "output"
    with (
        output.open("w") as file,
        subprocess.Popen([sys.executable, "-c", KEPT_AT_FULL_SPEED], stdout=file, stderr=file) as demo,
    ):
        try:
            wait_until(
                lambda: demo.poll() is not None or "Ctrl-C" in output.read_text(), "the traffic to end"
            )
            assert "and classified it as" in output.read_text()
            client = Client(url := re.search(ADDRESS, output.read_text())[0])
            state = client.get("state")
            assert (state["site"]["name"], state["site"]["status"]) == ("demo", "up")
            assert state["skipped"]["count"] == 0
            assert [one["id"] for one in client.get("roads")["corridors"] if one["pieces"][0]["points"]] == [
                "demo/main",
                "demo/opposite",
            ]
            assert client.get("alerts", site="demo")["alerts"][-1]["id"] == "demo-000001"
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait(TIMEOUT_S) == 0
    assert "Traceback" not in output.read_text()
    assert_stopped(url)


@pytest.mark.slow
def test_the_demo_detects_and_classifies_its_incident(tmp_path):
    command = [sys.executable, "-c", WITHOUT_HEAVY_PACKAGES]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=3 * TIMEOUT_S)
    assert result.returncode == 0, result.stderr
    assert "ALERT" in result.stdout
    assert_stopped(re.search(ADDRESS, result.stdout)[0])
    assert "and classified it as" in result.stdout
    assert "Traceback" not in result.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("traffic", "logged_m", "verdict", "others"),
    [
        (incident_traffic, 900, "and classified it as precursor", 0),
        (incident_traffic, 300, "missed it", 1),
        (drive, 900, "missed it", 0),
    ],
)
@pytest.mark.slow
def test_the_verdict_follows_the_alerts(tmp_path, capsys, traffic, logged_m, verdict, others):
    bench = Bench(tmp_path, broker=None)
    plain = write_csv(tmp_path / "plain.csv", traffic())
    (tmp_path / "trajectories.csv.gz").write_bytes(gzip.compress(plain.read_bytes()))
    write_events(
        tmp_path / "events.csv", [Event(START_S + 400, START_S + 650, "precursor", "main", logged_m)]
    )
    succeeded = show(tmp_path, str(bench.model_path), Playback("batch", speed=0, times="file"))
    output = capsys.readouterr().out
    assert succeeded == (verdict != "missed it")
    assert verdict in output
    assert f"Other alerts: {others}." in output


@pytest.mark.slow
def test_three_nodes_keep_in_step_at_full_speed_and_raise_one_alert(tmp_path, capfd):
    model = str(Bench(tmp_path, broker=None).model_path)
    plain = write_csv(tmp_path / "plain.csv", incident_traffic(duration_s=720, headway_s=7.0))
    (tmp_path / "trajectories.csv.gz").write_bytes(gzip.compress(plain.read_bytes()))
    write_events(tmp_path / "events.csv", [Event(START_S + 400, START_S + 650, "precursor", "main", 900)])
    assert show(tmp_path, model, Playback("batch", speed=0, times="file"), as_corridor=True)
    output, log = capfd.readouterr()
    assert "Other alerts: 0." in output
    assert "does not keep up" not in log


@pytest.mark.slow
def test_the_demos_incident_on_a_border_stays_one_alert_when_its_first_witness_drives_on(capfd):
    assert show(TRAFFIC, "default", Playback("batch", speed=0, times="file"), as_corridor=True)
    output = capfd.readouterr().out
    assert "classified it as precursor.\nOther alerts: 0." in output


@pytest.mark.parametrize("position_m", [300, 800, 1250])
def test_the_corridor_has_three_sites_and_a_border_at_the_incident(position_m):
    corridor = DemoCorridor(straight_site(), Event(START_S, START_S + 60, "precursor", "main", position_m))
    starts = [{"id": f"{site.name}-000001", "road": "main", "position_m": 0} for site in corridor.sites]
    starts_m = [corridor.on_whole_road(start)["position_m"] for start in starts]
    assert [len(site.neighbours) for site in corridor.sites] == [1, 2, 1]
    assert pytest.approx(position_m, abs=10) in starts_m
