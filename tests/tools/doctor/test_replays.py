"""`wayside replay` says why, when a file's reports miss the site's roads."""

import logging
import subprocess
import sys
from dataclasses import replace

import pytest

from support.traffic import drive, merged, reports_at, straight_site, write_csv
from wayside_edge.cli import main
from wayside_edge.site.site_writer import dump_site
from wayside_tools.doctor import replays

TRAFFIC = drive(duration_s=20)
SWAPPED = replace(TRAFFIC, lat=TRAFFIC.lon, lon=TRAFFIC.lat)


def command(folder, reports):
    (folder / "site.toml").write_text(dump_site(straight_site()))
    return ["replay", str(write_csv(folder / "traffic.csv", reports)), "--site", str(folder / "site.toml")]


@pytest.fixture
def warnings_for(tmp_path, caplog):
    def replayed(reports):
        assert main(command(tmp_path, reports)) == 0
        return [record.getMessage() for record in caplog.records if record.levelno == logging.WARNING]

    return replayed


def test_the_cause_is_found_from_a_bounded_sample(warnings_for, monkeypatch):
    monkeypatch.setattr(replays, "_SAMPLE_REPORTS", 200)
    count, cause = warnings_for(SWAPPED)
    assert count.startswith(f"none of the {len(SWAPPED)} reports")
    assert "200 reports, none on a road: latitude and longitude look swapped in the messages" in cause


def test_a_few_reports_on_the_road_do_not_hide_the_mistake(warnings_for):
    oncoming = replace(TRAFFIC, lat=TRAFFIC.lat.max() + TRAFFIC.lat.min() - TRAFFIC.lat)
    oncoming = replace(oncoming, heading_deg=oncoming.heading_deg + 180)
    count, cause = warnings_for(merged(oncoming, reports_at(1000, [1, 2, 3], 700, 0)))
    assert count.startswith("only 3 of the")
    assert "all traffic runs against this road's direction" in cause


def test_a_sound_replay_neither_warns_nor_loads_the_diagnosis(tmp_path):
    script = "import sys, wayside_edge.cli as cli; cli.main()\n"
    script += "print(any('doctor.placement' in m for m in sys.modules))"
    arguments = [sys.executable, "-c", script, *command(tmp_path, TRAFFIC)]
    result = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert result.stdout == "False\n"
    assert "on the site's roads" in result.stderr
    assert "WARNING" not in result.stderr
