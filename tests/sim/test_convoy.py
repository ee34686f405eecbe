"""Roadside and vehicle nodes together, over a real broker."""

import json

import pytest

from support.models import speed_rule_bundle
from support.traffic import drive, straight_site, write_csv
from wayside_edge.cli import main
from wayside_edge.site.site_writer import dump_site


@pytest.fixture
def convoy(broker, tmp_path, capsys):
    """Traffic crawls from 1,000 m. The vehicles with nodes enter 5 s apart."""
    (tmp_path / "site.toml").write_text(dump_site(straight_site()))
    traffic = write_csv(tmp_path / "traffic.csv", drive(140, headway_s=5, slowdowns=[(0, 999, 1200, 4.0)]))
    files = [traffic, "--site", tmp_path / "site.toml", "--model", speed_rule_bundle(tmp_path / "model")]

    def run(*options):
        assert main([*map(str, ["convoy", *files, "--broker", broker, "--after-s", 70, *options])]) == 0
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    return run


def test_a_vehicle_that_started_with_no_site_is_warned_before_the_queue_and_earlier_by_relay(convoy):
    first, *_, last = convoy("--nodes", 4, "--roadside-range-m", 500)
    assert first["took_site"]
    assert first["relayed"] > 10
    assert 50 < first["warned_m"] < 350
    # Further than its own radio reaches.
    assert last["warned_m"] > 350
    assert last["warnings"][0]["distance_m"] == pytest.approx(last["warned_m"], abs=130)


def test_without_a_roadside_node_it_is_still_warned_and_without_radio_it_is_not(convoy):
    (alone,) = convoy("--nodes", 1, "--roadside-range-m", 0)
    assert not alone["took_site"]
    assert alone["warned_m"] > 50
    (deaf,) = convoy("--nodes", 1, "--roadside-range-m", 0, "--vehicle-range-m", 0)
    assert (deaf["reached_queue"] is not None, deaf["warned_m"]) == (True, None)
