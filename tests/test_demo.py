"""`wayside demo`."""

import gzip
import subprocess
import sys

import pytest

from brokers import TIMEOUT_S
from live import Bench
from traffic import START_S, drive, incident_traffic, write_csv
from wayside_sim.commands.demo import show
from wayside_sim.events import Event, write_events
from wayside_sim.harness import Playback

# A None in sys.modules makes the import fail, as if the package were not installed.
WITHOUT_HEAVY_PACKAGES = """
import sys
sys.modules.update(dict.fromkeys(["torch", "libsumo", "sumo", "polars", "sklearn", "scipy", "onnx", "tqdm"]))
from wayside_edge.cli import main
sys.exit(main(["demo"]))
"""


def test_the_demo_detects_and_classifies_its_incident(tmp_path):
    command = [sys.executable, "-c", WITHOUT_HEAVY_PACKAGES]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=3 * TIMEOUT_S)
    assert result.returncode == 0, result.stderr
    assert "ALERT" in result.stdout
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
