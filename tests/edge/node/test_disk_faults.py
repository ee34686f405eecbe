"""A disk that is full, or has damaged the state: health says so, detection goes on, and no id comes twice."""

import resource
import signal
from contextlib import closing, contextmanager

import pytest

from support.brokers import TIMEOUT_S, wait_until
from support.forks import EAGER
from support.live import Bench, batches, saved_state
from support.models import speed_rule
from support.traffic import START_S, feed, incident_traffic, shifted, straight_site
from wayside_edge.node.alert_store import AlertStore
from wayside_edge.node.health import Problems
from wayside_edge.node.status import read_status
from wayside_edge.pipeline import Pipeline

TRAFFIC = incident_traffic(headway_s=7.0)
# No file can grow or change, for root too. Standard output and error are files here.
FULL_DISK = """
import resource, signal
_, most = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, most))
signal.signal(signal.SIGUSR1, lambda *_: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most)))
"""
STUCK_READER = """
import contextlib, os
_, pipe = os.pipe()
os.set_blocking(pipe, False)
with contextlib.suppress(BlockingIOError):
    while os.write(pipe, b"x"):
        pass
os.set_blocking(pipe, True)
os.dup2(pipe, 1)
"""


@contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextmanager
def started(folder):
    """A pipeline and its alert store, which end without a last save."""
    pipeline, problems = Pipeline(straight_site(), speed_rule()), Problems()
    with closing(AlertStore(pipeline, "test", folder, problems)) as store:
        yield pipeline, store, problems


def incident_id(pipeline, store, hour):
    """Its one id. The alert is open across two saves."""
    traffic = shifted(TRAFFIC, 3600 * hour)
    early = traffic.time_s < START_S + 3600 * hour + 500
    alerts = [one for part in (early, ~early) for one in store.record(feed(pipeline, traffic[part]))]
    assert (alerts[0].state, alerts[-1].state) == ("new", "end")
    assert [text for _, text in store.outbox.waiting][-len(alerts) :] == [one.as_json() for one in alerts]
    (only,) = {alert.id for alert in alerts}
    return only


def test_a_disk_that_is_full_from_the_start_and_then_recovers(tmp_path, broker):
    bench, state = Bench(tmp_path, broker), tmp_path / "state"
    options = ("--clock=message", "--state-dir", state)
    with bench.listen() as listener, bench.fork_node(*options, prepare=FULL_DISK, environment=EAGER) as node:
        listener.wait_for("health", status="degraded")
        listener.send(batches(TRAFFIC))
        listener.wait_for("alerts", state="end")
        health = listener.wait_for("health", lambda health: len(health["problems"]) == 3)
        assert str(read_status(state)).startswith("working, but degraded: ")
        node.process.send_signal(signal.SIGUSR1)
        wait_until(lambda: (state / "status").stat().st_size, "the status")
        node.stop()
    assert sorted(problem.partition(":")[0] for problem in health["problems"]) == [
        "cannot save state.sqlite",
        "cannot write the status file",
        "cannot write to standard output",
    ]
    with started(state) as (pipeline, _, problems):
        assert f"test-{pipeline.snapshot()['alerts_issued']}" == listener.values("alerts")[0]["id"]
        assert problems.current() == []


@pytest.mark.parametrize("prepare", [FULL_DISK, STUCK_READER], ids=["full", "stuck"])
def test_output_that_cannot_be_written_holds_up_neither_alerts_nor_the_exit(tmp_path, broker, prepare):
    bench = Bench(tmp_path, broker)
    with bench.listen() as listener, bench.fork_node("--clock=message", prepare=prepare) as node:
        listener.wait_for("health", status="up")
        listener.send(batches(TRAFFIC))
        listener.wait_for("alerts", state="end")
        node.process.terminate()
        assert node.process.wait(TIMEOUT_S) == 0


@pytest.mark.slow
def test_ids_given_out_while_nothing_can_be_saved_never_come_again(tmp_path):
    ids = []
    with started(tmp_path) as (pipeline, store, _):
        ids.append(incident_id(pipeline, store, 0))
    for hour in (1, 3):
        with full_disk(), started(tmp_path) as (pipeline, store, problems):
            ids += [incident_id(pipeline, store, hour), incident_id(pipeline, store, hour + 1)]
            assert [problem.partition(":")[0] for problem in problems.current()] == [
                "cannot save state.sqlite"
            ]
    with started(tmp_path) as (pipeline, store, _):
        with full_disk():
            ids.append(incident_id(pipeline, store, 5))
        store.save()
        waiting = list(store.outbox.waiting)
        with full_disk():
            ids.append(incident_id(pipeline, store, 6))
    with started(tmp_path) as (pipeline, store, _):
        assert list(store.outbox.waiting) == waiting
        ids.append(incident_id(pipeline, store, 7))
    assert ids[0] == "test-000001"
    assert len(set(ids)) == len(ids) == 8


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b"noise" * 2000),
        lambda path: path.write_bytes(path.read_bytes().replace(b"alerts_issued", b"alerts_issuex")),
        lambda path: path.write_bytes(b""),
        lambda path: path.rename(path.with_name("state.sqlite.damaged-1")),
    ],
    ids=["overwritten", "one byte", "emptied", "killed while setting it aside"],
)
@pytest.mark.slow
def test_ids_do_not_start_again_after_damage(tmp_path, damage):
    damage(saved_state(tmp_path) / "state.sqlite")
    with started(tmp_path) as (_, _, problems):
        assert len(problems.current()) == 1
    with started(tmp_path) as (pipeline, store, problems):
        assert int(incident_id(pipeline, store, 1).rpartition("-")[2]) > 10**14
        assert problems.current() == []


def test_unsent_alerts_outlive_a_damaged_snapshot(tmp_path):
    with started(tmp_path) as (pipeline, store, _):
        incident_id(pipeline, store, 0)
        waiting = list(store.outbox.waiting)
    path = tmp_path / "state.sqlite"
    path.write_bytes(path.read_bytes().replace(b"alerts_issued", b"alerts_issuex"))
    for set_aside in ("state.sqlite.damaged-1", None):
        with started(tmp_path) as (_, store, _):
            assert (list(store.outbox.waiting), store.health()["state_set_aside"]) == (waiting, set_aside)
