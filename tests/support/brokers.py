"""Real brokers on loopback, a client that records what they deliver, and the node as a process."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import pytest

from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.client import WatchedClient
from wayside_sim.harness.broker import LOOPBACK, embedded_broker, free_port

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
USE_MOSQUITTO = MOSQUITTO is not None and os.environ.get("WAYSIDE_TEST_BROKER") != "amqtt"
WAYSIDE = [sys.executable, "-m", "wayside_edge"]
# Only a failing test waits this long, so it can allow for a very busy machine.
TIMEOUT_S = 60

needs_mosquitto = pytest.mark.skipif(not USE_MOSQUITTO, reason="Mosquitto is not in use")


def wait_until(condition, what):
    deadline_s = time.monotonic() + TIMEOUT_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


def start_broker(port=None):
    """A context manager that gives the broker's address."""
    return mosquitto(port) if USE_MOSQUITTO else embedded_broker(port)


@contextmanager
def mosquitto(port=None, settings="allow_anonymous true"):
    address = BrokerAddress(LOOPBACK, port or free_port())
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "mosquitto.conf"
        # If started by root, it would otherwise become a user who cannot read the test's files.
        basics = f"user root\nlistener {address.port} {LOOPBACK}\nlog_dest none"
        config.write_text(f"{basics}\n{settings}\n")
        with subprocess.Popen([MOSQUITTO, "-c", config]) as process:
            try:
                wait_until(lambda: process.poll() is not None or _accepts(address), "Mosquitto")
                assert process.poll() is None, "Mosquitto did not start"
                yield address
            finally:
                process.terminate()


def _accepts(address):
    with socket.socket() as probe:
        return probe.connect_ex((address.host, address.port)) == 0


class Listener:
    """Records the messages of one site by the topic level after its name, and publishes to it."""

    def __init__(self, broker, site_name, levels=("alerts", "segments", "health", "progress")):
        self.root = f"wayside/{site_name}"
        self.messages = defaultdict(list)
        self.client = WatchedClient()
        subscribed = threading.Event()
        filters = [(f"{self.root}/{level}", 1) for level in levels]
        self.client.on_connect = lambda *_: self.client.subscribe(filters)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _, __, message: self.messages[message.topic.split("/")[2]].append(
            message
        )
        self.client.open(broker)
        assert subscribed.wait(TIMEOUT_S)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.client.close()
        if failure:
            for level, messages in self.messages.items():
                print(level, len(messages), [message.payload[:400] for message in messages[-3:]])
        assert self.client.failure is None

    def values(self, level):
        return [json.loads(message.payload) for message in list(self.messages[level])]

    def wait_for(self, level, condition=bool, **fields):
        """The latest message on a topic, once it has these fields and meets the condition."""

        def latest():
            value = json.loads(self.messages[level][-1].payload) if self.messages[level] else None
            return value and fields.items() <= value.items() and condition(value) and value

        return wait_until(latest, f"{level} {fields}")

    def send(self, payloads, topic=None):
        for payload in payloads:
            self.client.publish(topic or f"{self.root}/vehicles/test", payload)


class NodeProcess:
    """`wayside run`, with its output in files so that it never blocks."""

    def __init__(self, *arguments, cwd=None):
        self._folder = tempfile.TemporaryDirectory()
        self._out, self._err = Path(self._folder.name, "out"), Path(self._folder.name, "err")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                [*WAYSIDE, "run", *map(str, arguments)], stdout=out, stderr=err, cwd=cwd
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        print(self.log(), file=sys.stderr)
        self._folder.cleanup()

    def log(self):
        return self._err.read_text()

    def output(self):
        return self._out.read_text()

    def stop(self, signal_number=signal.SIGTERM):
        """End it cleanly, and return the alerts that it printed."""
        self.process.send_signal(signal_number)
        assert self.process.wait(TIMEOUT_S) == 0
        assert "Traceback" not in self.log()
        return [json.loads(line) for line in self.output().splitlines()]
