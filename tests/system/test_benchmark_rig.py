"""The benchmarks' traffic and clients do what their figures assume."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from support.brokers import needs_mosquitto
from support.traffic import LAT, NORTH_M_PER_DEG


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])


def test_a_slowdown_stalls_one_vehicle_and_then_lets_it_go():
    from benchmarks.rig.fleet import Fleet, Slowdown

    fleet = Fleet(2, 1000.0, 60, [Slowdown(1, 600.0, 10.0, 70.0)])
    rounds = [fleet.drive(1.0, second) for second in range(100)]
    (stalled,) = (report for report in rounds[60] if report.speed_mps < 0.1)
    assert (stalled.lat - LAT) * NORTH_M_PER_DEG == pytest.approx(590, abs=10)
    assert min(report.speed_mps for report in rounds[-1]) > 9
    assert not {report.vehicle_id for report in rounds[0]} & {report.vehicle_id for report in rounds[60]}
    along_m = (np.array([[report.lat for report in reports] for reports in rounds]) - LAT) * NORTH_M_PER_DEG
    assert 0 <= along_m.min() < along_m.max() <= 1000.1


@needs_mosquitto
def test_the_senders_packets_reach_a_subscriber_whole(tmp_path):
    from benchmarks.rig.broker import Sender, Watcher, mosquitto, wait_until
    from benchmarks.rig.fleet import full_site

    from wayside_edge.node.mqtt.topics import Topics

    topics = Topics(full_site().site)
    # One, two and three bytes of length.
    texts = ["x" * size for size in (5, 200, 20_000)]
    with (
        mosquitto(tmp_path) as port,
        closing(Watcher(port, topics)) as watcher,
        closing(Sender(port)) as sender,
    ):
        sender.send(topics.alerts, [f'"{text}"'.encode() for text in texts])
        wait_until(lambda: len(watcher.alerts) == sender.sent, "the messages")
    assert [value for _, value in watcher.alerts] == texts
