"""Alerts arrive in order, at least once, whatever happens to the broker and the link."""

import json
from contextlib import nullcontext
from itertools import pairwise

import numpy as np
import pytest

from support.brokers import Listener, start_broker, wait_until
from support.forks import EAGER
from support.live import Bench, batches, saved_state
from support.models import speed_rule
from support.proxy import Proxy
from support.traffic import START_S, alerts_for, incident_traffic
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.outbox import MAX_WAITING_ALERTS, Outbox
from wayside_sim.harness.broker import LOOPBACK, free_port

TRAFFIC = incident_traffic(headway_s=7.0)
# The node's day passes 300 times as fast, which it is not to take for a jump.
FAST_DAY = """
import time
from wayside_edge.node import loop
real_time, start_s = time.time, time.time()
time.time = lambda: start_s + (real_time() - start_s) * 300
loop.Node._read_clock = lambda node: time.time()
"""
# The broker answers in the middle of the loop's turn, and the next turn begins before any acknowledgement.
CONNECTS_MID_TURN = """
import time
from wayside_edge.node import loop
from wayside_edge.node.mqtt.connection import Connection
work, send, connect = loop.Node._work, Connection.send_alert, Connection.open
Connection.open = lambda connection, patient: None
def work_once_ready(node):
    if not node._connection.connections:
        connect(node._connection)
    return work(node)
def send_with_late_receipt(connection, text):
    receipt, due_s = send(connection, text), time.monotonic() + 0.3
    return receipt and (lambda: time.monotonic() > due_s and receipt())
loop.Node._work, Connection.send_alert = work_once_ready, send_with_late_receipt
"""


@pytest.fixture(scope="module")
def expected():
    alerts = [alert.as_dict() for alert in alerts_for(TRAFFIC, speed_rule())]
    assert len(alerts) >= 3
    return alerts


def first_arrivals(listener):
    return [json.loads(text) for text in dict.fromkeys(one.payload for one in listener.messages["alerts"])]


@pytest.mark.parametrize(("whole", "on_disk"), [(False, False), (True, True)], ids=["half", "unacknowledged"])
def test_a_link_that_is_cut_in_the_middle_of_an_alert(tmp_path, broker, expected, whole, on_disk):
    options = ("--state-dir", tmp_path / "state") if on_disk else ()
    # The alert opens in the second message, and ends in the third.
    ends_s = START_S + np.array([0, 380, 530, 901])
    payloads = [
        batches(TRAFFIC[slice(*rows)], 2000) for rows in pairwise(TRAFFIC.time_s.searchsorted(ends_s))
    ]
    with Proxy(broker) as proxy, Listener(broker, "test") as listener:
        proxy.cuts = [(b'"state": "new"', whole), (b'"state": "end"', whole)]
        with Bench(tmp_path, proxy.address).fork_node("--clock=message", *options) as node:
            listener.wait_for("health", status="up")
            listener.send(payloads[0] + payloads[1])
            # A node that is cut off hears nothing, so the rest waits until it is back.
            wait_until(lambda: node.log().count("connected to") == 2, "the node to come back")
            listener.send(payloads[2])
            wait_until(
                lambda: not proxy.cuts and len(first_arrivals(listener)) == len(expected), "the alerts"
            )
            assert node.stop() == expected
    assert first_arrivals(listener) == expected
    assert len(listener.messages["alerts"]) > len(expected) or not whole


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.slow
def test_a_broker_that_restarts_with_its_sessions_lost(tmp_path, expected, killed):
    address = BrokerAddress(LOOPBACK, free_port())
    options = ("--clock=message", "--state-dir", tmp_path / "state")
    with Proxy(address) as proxy, (bench := Bench(tmp_path, proxy.address)).fork_node(*options) as node:
        with start_broker(address.port), Listener(address, "test") as before:
            before.wait_for("health", status="up")
            proxy.swallowing = True
            before.send(batches(TRAFFIC))
            wait_until(lambda: b'"state": "end"' in proxy.swallowed, "the last alert")
            if killed:
                node.process.kill()
        with start_broker(address.port), Listener(address, "test") as after:
            # Only now, so that the node cannot be back before its reader is.
            proxy.admit_anew()
            with bench.fork_node(*options) if killed else nullcontext(node) as survivor:
                after.wait_for("alerts", state="end")
                received = after.wait_for("progress", lambda _: True)["received"]
                after.send([b"subscribed again?"])
                after.wait_for("progress", received=received + 1)
                survivor.stop()
                after.wait_for("health", status="down", alerts_waiting=0, alerts_lost=0)
    assert (before.values("alerts"), after.values("alerts")) == ([], expected)


@pytest.mark.slow
def test_alerts_raised_before_there_is_a_broker_outlast_a_restart(tmp_path):
    bench = Bench(tmp_path, BrokerAddress(LOOPBACK, free_port()))
    options = ("--state-dir", saved_state(tmp_path / "state", until_s=470))
    with bench.fork_node(*options, prepare=FAST_DAY, environment=EAGER) as node:
        wait_until(lambda: '"state": "end"' in node.output(), "the alert to end for want of traffic")
        raised = node.stop()
    assert (raised[0]["state"], raised[-1]["state"]) == ("update", "end")
    with start_broker(bench.broker.port):
        for wanted in (raised, []):
            with bench.listen() as listener, bench.fork_node(*options, prepare=CONNECTS_MID_TURN) as node:
                listener.wait_for("health", status="up")
                node.stop()
                listener.wait_for("health", status="down")
            assert listener.values("alerts") == wanted


def test_a_full_outbox_loses_its_oldest_and_counts_them():
    outbox, sent = Outbox(), []
    outbox.add(map(str, range(MAX_WAITING_ALERTS + 3)))
    outbox.deliver(lambda _: None, 1)
    while outbox.waiting:
        outbox.deliver(lambda text: sent.append(int(text)) or (lambda: True), 1)
    assert (sent, outbox.lost) == (list(range(3, MAX_WAITING_ALERTS + 3)), 3)


def test_what_awaits_its_acknowledgement_is_sent_once_on_each_connection():
    outbox, sent = Outbox(), []
    outbox.add("ab")
    for connection in (None, 1, 1, None, 2, 2, 3):
        outbox.deliver(lambda text, on=connection: sent.append(f"{text}{on}") or (lambda: False), connection)
    assert sent == ["a1", "b1", "a2", "b2", "a3", "b3"]
