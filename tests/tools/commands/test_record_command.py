"""`wayside record`, over a real broker."""

import json
import signal
import stat
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.brokers import TIMEOUT_S, WAYSIDE, Listener, mosquitto, needs_mosquitto, wait_until
from support.traffic import straight_site
from support.wire import CAR, DOCUMENTS
from wayside_edge.cli import main
from wayside_edge.ingest.formats import native
from wayside_edge.site.site_writer import dump_site
from wayside_sim.harness.broker import free_port
from wayside_tools.files.trajectories import read_trajectories


@pytest.fixture
def out(tmp_path, monkeypatch):
    # The command would take over this process's own signals.
    monkeypatch.setattr("wayside_tools.commands.record.signal.signal", lambda *_: None)
    site = straight_site(stack="vanetza-nap", topics=("wayside/#",))
    (tmp_path / "site.toml").write_text(dump_site(site))
    return tmp_path / "recording.wayrec"


def arguments(out, broker, *options):
    files = ("--site", str(out.parent / "site.toml"), "--out", str(out))
    return ["record", *files, "--broker", str(broker), *options]


@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGINT])
def test_it_saves_vehicle_messages_until_a_signal_and_publishes_nothing(out, broker, signal_number):
    last = json.dumps(DOCUMENTS["vanetza 1.4"]).encode()
    with Listener(broker, "test", levels=("#",)) as listener:
        listener.client.publish("wayside/test/vehicles/old", native.encode(CAR), retain=True)
        wait_until(lambda: listener.messages["vehicles"], "the retained message")
        started_s = time.time()
        with subprocess.Popen(
            [*WAYSIDE, *arguments(out, broker)], stderr=subprocess.PIPE, text=True
        ) as child:
            try:
                assert "recording from" in child.stderr.readline()
                listener.send([b"{}"], "wayside/test/alerts")
                listener.send([native.encode(CAR._replace(vehicle_id="bus"))])
                listener.send([last], "vanetza/out/cam")
                wait_until(lambda: last in out.read_bytes(), "the last message")
                child.send_signal(signal_number)
                assert child.wait(TIMEOUT_S) == 0
                assert ": 2 messages" in child.stderr.read()
            finally:
                child.kill()
        assert set(listener.messages) == {"vehicles", "alerts"}
    reports = read_trajectories(out).reports
    assert reports.speed_mps.tolist() == [CAR.speed_mps] * 2
    assert started_s <= reports.time_s.min() <= reports.time_s.max() <= time.time()
    assert stat.S_IMODE(out.stat().st_mode) == 0o600


def test_it_stops_at_the_cap_with_whole_messages(out, broker, caplog):
    payload = native.encode(CAR)
    with Listener(broker, "test") as listener, ThreadPoolExecutor() as pool:
        status = pool.submit(main, arguments(out, broker, "--max-mb", "0.002", "--duration-s", "60"))
        wait_until(lambda: "recording from" in caplog.text, "the subscription")
        listener.send([payload] * 100)
        assert status.result() == 0
    assert "has reached --max-mb" in caplog.text
    assert out.stat().st_size <= 2000
    assert len(read_trajectories(out).reports) == (2000 - 8) // (len(payload) + 16)
    assert "WARNING" not in caplog.text


def test_it_stops_after_its_duration_and_never_replaces_a_file(out, broker, capsys):
    assert main(arguments(out, broker, "--duration-s", "0.1")) == 0
    assert not len(read_trajectories(out).reports)
    out.write_text("precious")
    assert main(arguments(out, broker)) == 2
    assert "exists already" in capsys.readouterr().err
    assert out.read_text() == "precious"


def test_an_absent_broker_is_an_error_that_leaves_no_file(out, capsys):
    assert main(arguments(out, f"mqtt://127.0.0.1:{free_port()}")) == 2
    assert "cannot reach the broker" in capsys.readouterr().err
    assert not out.exists()


@needs_mosquitto
def test_a_refused_connection_is_an_error(out, capsys):
    with mosquitto(settings="allow_anonymous false") as broker:
        assert main(arguments(out, broker)) == 2
    assert "refused the connection" in capsys.readouterr().err


def test_silence_is_pointed_out(out, broker, caplog):
    assert main(arguments(out, broker, "--duration-s", "0.1")) == 0
    assert "nothing came" in caplog.text
