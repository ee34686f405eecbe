"""A node, a recording, `decode` and `doctor` make the same of one mixed feed."""

import json
import subprocess
from contextlib import closing

import pytest

from support.brokers import TIMEOUT_S, WAYSIDE, wait_until
from support.live import Bench
from support.message_forms import FLAGGED, FORMS, NOTICES, TRACKER, as_json, tracked
from support.traffic import straight_site
from support.wire import CAR
from wayside_edge.cli import main
from wayside_tools.files.recordings.reading import recognise_messages
from wayside_tools.files.recordings.wayrec import RecordingWriter
from wayside_tools.files.trajectories import read_trajectories


def test_all_agree_on_every_form_and_on_ids_from_topics(tmp_path, broker, capsys):
    bench = Bench(tmp_path, broker, straight_site(fleets=(TRACKER,), stack="owntracks"))
    vehicles, bad = [*FORMS.values(), *FLAGGED.values()], [b"online", b"\xf0\x01", as_json(tracked())]
    feed = [("wayside/test/vehicles/x", payload) for payload in (*vehicles, *NOTICES.values(), *bad)]
    feed += [(f"vans/{name}/fix", as_json(tracked())) for name in ("ann", "bob") * 2]
    feed += [(f"owntracks/{name}/phone", FORMS["OwnTracks"]) for name in ("ann", "bob") * 2]
    reports, site, recording = len(vehicles) + 8, str(bench.site_path), tmp_path / "feed.wayrec"

    record = [*WAYSIDE, "record", "--site", site, "--broker", str(broker), "--out", str(recording)]
    with bench.running() as (_, listener), subprocess.Popen(record, stderr=subprocess.PIPE) as recorder:
        try:
            assert b"recording from" in recorder.stderr.readline()
            for topic, payload in feed:
                listener.client.publish(topic, payload)
            health = listener.wait_for("health", received=len(feed))
            wait_until(lambda: recording.read_bytes().count(b"owntracks/bob") == 2, "the last message")
        finally:
            recorder.terminate()
            recorder.wait(TIMEOUT_S)
    counted = [health[name] for name in ("reports", "notices", "skipped", "rejected")]
    assert counted == [reports, len(NOTICES), len(NOTICES), len(bad)]
    assert health["vehicles"] == 5

    assert main(["decode", str(recording), "--site", site]) == 0
    lines = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert sum("skipped" not in line for line in lines) == reports
    assert [line["vehicle_id"] for line in lines[-6:-2]] == ["ann", "bob", *(topic for topic, _ in feed[-2:])]

    # The vehicle is far from the site's road, which is a fault.
    with pytest.raises(SystemExit):
        main(["doctor", "--site", site, "--file", str(recording)])
    said = capsys.readouterr().out
    assert f"{reports} of {len(feed)} messages are from vehicles" in said
    assert f"{len(bad)} of {len(feed)} messages cannot be read" in said

    # As if heard at the time that the messages state.
    with closing(RecordingWriter(tmp_path / "then.wayrec", max_bytes=10**6)) as writer:
        writer.append([(CAR.time_s, payload) for _, payload in recognise_messages(recording)])
    replayed = read_trajectories(tmp_path / "then.wayrec", bench.site).reports
    assert len(replayed) == reports + len(NOTICES)
    assert (replayed.flags != 0).sum() == len(FLAGGED) + len(NOTICES)
    assert abs(replayed.lat - CAR.lat).max() < 1e-9
