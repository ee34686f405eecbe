"""What a node tells its own machine: `wayside health` and systemd's notifications."""

import signal
import socket
import subprocess
import sys
import time

import pytest

from support.brokers import TIMEOUT_S, start_broker, wait_until
from support.forks import EAGER
from support.live import Bench
from wayside_edge.cli import main
from wayside_edge.node.health import InferenceWatch
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.status import Status, StatusFile, read_status
from wayside_sim.harness.broker import LOOPBACK, free_port


@pytest.mark.slow
def test_health_follows_the_broker_the_loop_and_the_process(tmp_path, monkeypatch, capsys):
    bench, state = Bench(tmp_path, BrokerAddress(LOOPBACK, free_port())), tmp_path / "state"
    assert "no node is running" in read_status(state).fault
    with bench.fork_node("--state-dir", state, environment=EAGER) as node:
        wait_until(lambda: "cannot be reached" in str(read_status(state)), "the reason")
        with start_broker(bench.broker.port):
            wait_until(lambda: read_status(state).fault is None, "the subscription")
            assert main(["health", f"--state-dir={state}"]) == 0
            assert capsys.readouterr().out == "working\n"
            node.process.send_signal(signal.SIGSTOP)
            monkeypatch.setattr("wayside_edge.node.status.STALE_S", 0.3)
            wait_until(lambda: "loop has not reported" in str(read_status(state)), "the stall")
            node.process.kill()
            node.process.wait()
    assert "no node is running" in read_status(state).fault


def test_the_command_fails_with_the_reason_and_loads_no_large_library(tmp_path):
    (status := StatusFile(tmp_path)).write(Status("no inference"))
    command = [sys.executable, "-X", "importtime", "-m", "wayside_edge", "health", "--state-dir", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S)
    assert (result.returncode, result.stdout) == (1, "not working: no inference\n")
    assert not [name for name in ("numpy", "onnxruntime", "paho") if name in result.stderr]
    status.write(Status(None, ["one", "two"]))
    assert str(read_status(tmp_path)) == "working, but degraded: one; two"
    status.close()


def test_reports_without_inference_are_a_fault_and_an_empty_road_is_not(monkeypatch):
    now_s = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now_s[0])
    watch = InferenceWatch()

    def faults(counts):
        found = []
        for placed in counts:
            now_s[0] += 5
            found.append(watch.fault(placed, sample_s=5.0) is not None)
        return found

    assert not any(faults([0] * 100 + [1] * 100))
    watch.note_inference()
    assert faults(range(2, 22)) == [False] * 13 + [True] * 7
    watch.note_inference()
    assert faults([22]) == [False]


@pytest.mark.parametrize("options", [(), ("--vehicle",)])
def test_systemd_is_notified_even_without_a_broker(tmp_path_factory, options):
    folder = tmp_path_factory.mktemp("n")
    bench = Bench(folder, BrokerAddress(LOOPBACK, free_port()))
    if options:
        bench.site_path.write_text('name = "van"\n')
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(folder / "notify"))
        systemd.settimeout(TIMEOUT_S)
        with bench.fork_node(*options, environment=EAGER | {"NOTIFY_SOCKET": str(folder / "notify")}) as node:
            heard = [systemd.recv(4096).decode().split("\n") for _ in range(3)]
            node.process.terminate()
            while systemd.recv(4096) != b"STOPPING=1":
                pass
            assert node.process.wait(TIMEOUT_S) == 0
    assert [lines[:-1] for lines in heard] == [["READY=1", "WATCHDOG=1"], ["WATCHDOG=1"], ["WATCHDOG=1"]]
    assert heard[-1][-1].startswith("STATUS=not working: the broker at")
