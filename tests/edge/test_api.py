"""The Python API gives what the commands give."""

import json
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from support.models import speed_rule_bundle
from support.traffic import START_S, drive, incident_traffic, straight_site, write_csv
from wayside_edge.api import InputError, Watcher, replay
from wayside_edge.cli import main
from wayside_edge.site.site_writer import dump_site


@pytest.fixture
def files(tmp_path):
    (tmp_path / "site.toml").write_text(dump_site(straight_site()))
    traffic = write_csv(tmp_path / "traffic.csv", incident_traffic())
    return traffic, tmp_path / "site.toml", speed_rule_bundle(tmp_path / "model")


@pytest.mark.slow
def test_replay_gives_the_commands_alerts(files, capsys):
    traffic, site, model = map(str, files)
    assert main(["replay", traffic, "--site", site, "--model", model]) == 0
    printed = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert (printed[0]["state"], printed[-1]["state"]) == ("new", "end")
    assert list(replay(*files)) == printed


@pytest.mark.slow
def test_a_watcher_fed_messages_gives_replays_alerts(files):
    watcher, reports, alerts = Watcher(*files[1:]), incident_traffic(), []
    for now_s in np.unique(reports.time_s).tolist():
        heard = reports[reports.time_s == now_s]
        columns = (heard.vehicle, heard.time_s, heard.lat, heard.lon, heard.speed_mps, heard.heading_deg)
        payloads = [msgpack.packb(row) for row in zip(*(column.tolist() for column in columns), strict=True)]
        alerts += watcher.update([*payloads, bytearray(b"garbage")], now_s)
    assert alerts == list(replay(*files))
    assert (watcher.counts()["reports"], watcher.counts()["rejected"]) == (len(reports), 900)
    watcher.update([], START_S + 3600)
    assert {segment["state"] for segment in watcher.segments()["segments"]} == {"unknown"}


@pytest.mark.parametrize("wrong", range(3))
def test_an_absent_file_is_named_before_the_first_alert(files, wrong, tmp_path):
    arguments = [tmp_path / "absent" if place == wrong else path for place, path in enumerate(files)]
    with pytest.raises(InputError, match="absent"):
        replay(*arguments)


@pytest.mark.parametrize(
    ("payloads", "now_s", "error"),
    [
        (b"one", START_S, TypeError),
        ([7], START_S, TypeError),
        ([], float("nan"), ValueError),
        ([], START_S * 1000, ValueError),
    ],
)
def test_a_callers_mistake_raises_and_is_not_counted(files, payloads, now_s, error):
    watcher = Watcher(files[1])
    with pytest.raises(error):
        watcher.update(payloads, now_s)
    assert watcher.counts()["received"] == 0


def test_json_may_come_as_text(files):
    texts = ['{"unknown": "é"}', "garbage"]
    as_text, as_bytes = Watcher(files[1]), Watcher(files[1])
    as_text.update(texts, START_S)
    as_bytes.update([text.encode() for text in texts], START_S)
    assert as_text.counts() == as_bytes.counts()
    assert as_text.counts()["received"] == 2


@pytest.mark.parametrize(
    ("column", "factor", "warning"),
    [("speed_mps", 2.237, "they look like mph"), ("lon", -1, "none of the"), ("lat", 1, None)],
)
def test_a_replay_that_a_mistake_has_silenced_says_so(files, caplog, column, factor, warning):
    reports = drive(60)
    write_csv(files[0], replace(reports, **{column: getattr(reports, column) * factor}))
    assert list(replay(*files)) == []
    assert warning in caplog.text if warning else not caplog.text
