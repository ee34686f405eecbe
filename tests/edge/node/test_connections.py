"""The node opens no connection but to its broker. This one starts afresh, so that imports are watched too."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from support.brokers import TIMEOUT_S
from support.live import Bench, batches
from support.traffic import incident_traffic
from wayside_sim.harness.broker import LOOPBACK, free_port

# Python reports each use of a socket, and each program that it starts.
AUDITED = """
import json, sys
log = open(sys.argv.pop(1), "w", buffering=1)
def audit(event, arguments):
    if event.startswith(("socket.", "subprocess.", "os.exec", "os.fork", "os.posix_spawn", "os.system")):
        plain = [one for one in arguments if isinstance(one, (str, int, tuple))]
        print(json.dumps([event, *plain]), file=log)
sys.addaudithook(audit)
from wayside_edge.cli import main
sys.exit(main())
"""
# As /proc writes it.
LOOPBACK_HEX = f"{int.from_bytes(bytes([127, 0, 0, 1]), sys.byteorder):08X}"
LISTENING = "0A"


def sockets_of(pid):
    """The kernel's view, which covers native code: whom each IP socket talks to, or where it listens."""
    links = set()
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(OSError):
            links.add(str(descriptor.readlink()))
    found = set()
    for kind in ("tcp", "tcp6", "udp", "udp6", "raw", "raw6"):
        with suppress(FileNotFoundError):
            for row in map(str.split, Path(f"/proc/{pid}/net/{kind}").read_text().splitlines()[1:]):
                if f"socket:[{row[9]}]" in links:
                    found.add((kind, "listens", row[1]) if row[3] == LISTENING else (kind, "to", row[2]))
    return found


@pytest.mark.skipif(not Path("/proc/self/net/tcp").exists(), reason="needs Linux's /proc")
@pytest.mark.parametrize("metrics", [False, True])
def test_the_broker_is_the_only_peer(tmp_path, broker, metrics):
    bench, audit, port = Bench(tmp_path, broker), tmp_path / "audit", free_port()
    payloads, seen = batches(incident_traffic(headway_s=7.0)), set()
    options = [
        f"--site={bench.site_path}",
        f"--broker={broker}",
        "--clock=message",
        f"--state-dir={tmp_path}",
    ]
    command = [sys.executable, "-c", AUDITED, audit, "run", *options, *[f"--metrics={port}"] * metrics]
    environment = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
    with bench.listen() as listener, subprocess.Popen(command, env=environment) as node:
        try:

            def watch_until(condition):
                deadline_s = time.monotonic() + TIMEOUT_S
                while not condition():
                    assert time.monotonic() < deadline_s
                    seen.update(sockets_of(node.pid))
                    time.sleep(0.02)
                seen.update(sockets_of(node.pid))

            watch_until(lambda: listener.messages["progress"])
            listener.send(payloads)
            watch_until(lambda: listener.values("progress")[-1]["received"] == len(payloads))
        finally:
            node.terminate()
        assert node.wait(TIMEOUT_S) == 0
        assert listener.wait_for("health", status="down")["last_inference_age_s"] is not None
    allowed = {("tcp", "to", f"{LOOPBACK_HEX}:{broker.port:04X}")}
    assert seen == allowed | ({("tcp", "listens", f"{LOOPBACK_HEX}:{port:04X}")} if metrics else set())
    events = [
        event for event in map(json.loads, audit.read_text().splitlines()) if event[0] != "socket.__new__"
    ]
    harmless = [
        ["socket.gethostname"],
        ["socket.bind", ["", 0]],
        *[["socket.bind", [LOOPBACK, port]]] * metrics,
    ]
    assert [event[:3] for event in events if event not in harmless] == [
        ["socket.getaddrinfo", LOOPBACK, broker.port],
        ["socket.connect", [LOOPBACK, broker.port]],
    ]
