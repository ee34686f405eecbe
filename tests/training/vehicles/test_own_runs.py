"""The mistakes that people make with run folders of their own."""

import re
from dataclasses import replace

import pytest

from support.traffic import START_S, drive, straight_site, write_csv
from wayside_edge.cli import main
from wayside_edge.site.site_writer import dump_site
from wayside_tools.files.events import Event, write_events

TRAFFIC = drive(60, seed=0)
EVENT = Event(START_S + 20, START_S + 40, "transient", "main", 300)


@pytest.fixture
def run(tmp_path):
    (tmp_path / "site.toml").write_text(dump_site(straight_site()))
    write_csv(tmp_path / "trajectories.csv", TRAFFIC)
    write_events(tmp_path / "events.csv", [EVENT])
    return tmp_path


def evaluate(run):
    return main(["evaluate", str(run), "--penetration", "1", "--no-baselines"])


def test_a_sound_run_gets_no_warning(run, caplog, capsys):
    assert evaluate(run) == 0
    assert not caplog.text
    assert capsys.readouterr().out.startswith("1 run, 1 incident, ")


def test_events_in_another_time_zone_are_warned_of(run, caplog):
    later = replace(EVENT, start_s=EVENT.start_s + 3600, end_s=EVENT.end_s + 3600)
    write_events(run / "events.csv", [EVENT, later])
    assert evaluate(run) == 0
    assert re.search(
        "1 of 2 events .* starts at 2026-03-02T07:00:20Z.* from 2026-03-02T06:00:00Z", caplog.text
    )


def test_another_sites_traffic_is_warned_of(run, caplog):
    write_csv(run / "trajectories.csv", replace(TRAFFIC, lat=TRAFFIC.lat + 1))
    assert evaluate(run) == 0
    assert "hardly any reports lie on a road" in caplog.text


def test_an_export_that_kept_its_name_is_pointed_out(run, capsys):
    (run / "events.csv").rename(run / "test-events.csv")
    assert evaluate(run) == 2
    assert "needs events.csv: rename test-events.csv" in capsys.readouterr().err


@pytest.mark.parametrize(("command", "option"), [("evaluate", "--report"), ("train", "--out")])
@pytest.mark.parametrize("name", ["site.toml", "events.csv", "trajectories.csv"])
def test_an_input_is_not_written_over(run, capsys, command, option, name):
    before = (run / name).read_bytes()
    assert main([command, str(run), option, str(run / name)]) == 2
    assert "is an input" in capsys.readouterr().err
    assert (run / name).read_bytes() == before
