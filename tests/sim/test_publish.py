"""`wayside publish`, as a subscriber sees it."""

import signal
import subprocess
import time

import msgpack
import pytest

from support.brokers import TIMEOUT_S, WAYSIDE, mosquitto, needs_mosquitto, wait_until
from support.live import Bench, wayside
from support.traffic import START_S, drive, write_csv
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_sim.harness.broker import LOOPBACK, free_port
from wayside_sim.harness.publisher import WINDOW


def heard(bench, reports, *options):
    with bench.listen(levels=["vehicles/#"]) as listener:
        messages = int(bench.publish(reports, *options).stderr.split()[5])
        wait_until(lambda: len(listener.messages["vehicles"]) == messages, "every message")
    return [msgpack.unpackb(message.payload) for message in listener.messages["vehicles"]]


def arguments(bench, reports):
    path = write_csv(bench.folder / "traffic.csv", reports)
    return [
        "publish",
        str(path),
        "--site",
        str(bench.site_path),
        "--broker",
        str(bench.broker),
        "--speed",
        "0",
    ]


def test_full_speed_delivers_the_whole_file_in_order(tmp_path, broker):
    reports = drive(duration_s=200)
    records = heard(Bench(tmp_path, broker), reports, "--speed", 0)
    assert len(records) > 3 * WINDOW
    assert [record[1] for record in records] == reports.time_s.tolist()
    assert [record[2] for record in records] == reports.lat.tolist()


def test_batches_hold_at_most_46_reports(tmp_path, broker):
    reports = drive(duration_s=5, headway_s=0.5)
    batches = heard(Bench(tmp_path, broker), reports, "--speed", 0, "--format", "batch")
    assert (max(map(len, batches)), sum(map(len, batches))) == (46, len(reports))


@pytest.mark.parametrize(
    ("options", "shifted"),
    [
        ((), True),
        (("--times", "file"), False),
        (("--speed", 5), False),
        (("--speed", 5, "--times", "now"), True),
    ],
)
def test_times_start_now_in_real_time_only(tmp_path, broker, options, shifted):
    before_s = time.time()
    times_s = [record[1] for record in heard(Bench(tmp_path, broker), drive(duration_s=2), *options)]
    assert before_s <= times_s[0] <= time.time() if shifted else times_s[0] == START_S
    assert times_s[-1] - times_s[0] == pytest.approx(1.0)


def test_the_channel_thins_the_traffic_by_its_seed(tmp_path, broker):
    bench, reports = Bench(tmp_path, broker), drive(duration_s=30)
    first, again, other = (
        heard(bench, reports, "--speed", 0, "--loss", 0.5, "--seed", seed) for seed in (1, 1, 2)
    )
    assert first == again != other
    assert len(first) == pytest.approx(len(reports) / 2, rel=0.2)


def test_a_node_that_falls_behind_is_waited_for(tmp_path, broker):
    bench, reports = Bench(tmp_path, broker), drive(duration_s=200)
    with bench.running("--clock", "message") as (node, listener), bench.listen(levels=["vehicles/#"]) as tap:
        node.process.send_signal(signal.SIGSTOP)
        with subprocess.Popen([*WAYSIDE, *arguments(bench, reports)]) as publisher:
            wait_until(lambda: len(tap.messages["vehicles"]) >= WINDOW, "one window")
            time.sleep(0.5)
            sent_while_frozen = len(tap.messages["vehicles"])
            node.process.send_signal(signal.SIGCONT)
            assert publisher.wait(TIMEOUT_S) == 0
        listener.wait_for("progress", received=len(reports))
    assert sent_while_frozen == WINDOW


def test_an_unreachable_broker_gets_one_message(tmp_path):
    bench = Bench(tmp_path, BrokerAddress(LOOPBACK, free_port()))
    result = wayside(*arguments(bench, drive(duration_s=2)))
    assert result.returncode == 2
    assert (
        result.stderr == f"wayside publish: cannot reach the broker at {bench.broker}: Connection refused\n"
    )


@needs_mosquitto
def test_a_broker_that_refuses_gets_one_message(tmp_path):
    with mosquitto(settings="allow_anonymous false") as broker:
        result = wayside(*arguments(Bench(tmp_path, broker), drive(duration_s=2)))
    assert result.returncode == 2
    refusal = "refused the connection (Not authorized): it may want a --username"
    assert result.stderr == f"wayside publish: the broker at {broker} {refusal}\n"


@pytest.mark.parametrize(
    ("clock", "speed", "warned"), [("receive", 0, True), ("receive", 1, False), ("message", 0, False)]
)
def test_a_node_on_its_own_clock_is_pointed_out_unless_in_real_time(tmp_path, broker, clock, speed, warned):
    bench = Bench(tmp_path, broker)
    with bench.running("--clock", clock):
        assert ("--clock message" in bench.publish(drive(duration_s=2), "--speed", speed).stderr) == warned
