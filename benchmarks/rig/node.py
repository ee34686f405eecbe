"""`wayside run` as it is deployed, with the shipped model and a state folder, measured from outside."""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.rig.broker import PATIENCE_S, Sender, Watcher, mosquitto, wait_until

from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.site import Site
from wayside_edge.site.site_writer import dump_site
from wayside_sim.harness.broker import LOOPBACK

WAYSIDE = (sys.executable, "-m", "wayside_edge")
# A node that starts beside a full road sets some first reports aside, until their ids are heard again.
MIN_PLACED_SHARE = 0.99


@dataclass(frozen=True)
class RunningNode:
    process: subprocess.Popen[bytes]
    started_s: float
    port: int
    topics: Topics
    sender: Sender
    watcher: Watcher

    def cpu_s(self) -> float:
        """User and system time of all its threads."""
        # What clock_getcpuclockid(3) returns on Linux. /proc counts only in hundredths of a second.
        return time.clock_gettime(~self.process.pid << 3 | 2)

    def memory_mb(self, field: str) -> float:
        return status_mb(Path(f"/proc/{self.process.pid}/status").read_text(), field)

    def received(self) -> int:
        """Known under the message clock only."""
        return int(self.watcher.latest[self.topics.progress].get("received", 0))

    def await_ready(self) -> None:
        wait_until(lambda: self.watcher.latest[self.topics.health], "the node's first health")

    def await_tick(self, end_s: float) -> None:
        latest, topic = self.watcher.latest, self.topics.segments
        wait_until(lambda: (latest[topic].get("time") or 0) >= end_s, "the node's last tick")

    def stop(self) -> dict[str, Any]:
        """Returns its last health."""
        self.process.terminate()
        if self.process.wait(PATIENCE_S):
            raise RuntimeError(f"the node ended with status {self.process.returncode}")
        latest, topic = self.watcher.latest, self.topics.health
        wait_until(lambda: latest[topic].get("status") == "down", "the node's last health")
        return latest[topic]


@contextmanager
def start_node(work: Path, site: Site, clock: str, state: Path | None = None) -> Iterator[RunningNode]:
    """With a broker of its own, and fresh state unless a folder is given. It is not yet ready."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=work)))
        (folder / "site.toml").write_text(dump_site(site))
        port, topics = stack.enter_context(mosquitto(folder)), Topics(site)
        sender = stack.enter_context(closing(Sender(port)))
        watcher = stack.enter_context(closing(Watcher(port, topics)))
        command = [*WAYSIDE, "run", f"--site={folder / 'site.toml'}", f"--state-dir={state or folder}"]
        command += [f"--broker=mqtt://{LOOPBACK}:{port}", f"--clock={clock}"]
        started_s = time.monotonic()
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        stack.callback(process.kill)
        yield RunningNode(process, started_s, port, topics, sender, watcher)


def status_mb(status: str, field: str) -> float:
    """From the text of /proc/PID/status: VmRSS is resident memory, and VmHWM its peak."""
    (kibibytes,) = re.findall(rf"{field}:\s+(\d+) kB", status)
    return int(kibibytes) * 1024 / 1e6


def require_on_road(health: dict[str, Any], reports: int) -> int:
    """Returns how many were placed on a road. A node that was spared work has not been measured."""
    placed: int = sum(health["placed"].values())
    if placed < MIN_PLACED_SHARE * reports:
        raise RuntimeError(f"only {placed} of {reports} reports were placed on a road: {health}")
    return placed
