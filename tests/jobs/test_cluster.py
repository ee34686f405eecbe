"""A real Dask scheduler and two worker processes, on loopback."""

import argparse
import os
import subprocess
import sys
from contextlib import ExitStack, suppress
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import pytest

from support import worker_jobs
from support.link_traffic import commuter_panel
from support.traffic import START_S, drive, straight_site, write_csv
from wayside_edge.errors import InputError
from wayside_edge.models.bundle import load_bundle
from wayside_edge.site.site_writer import dump_site
from wayside_jobs import add_worker_arguments, cluster, environment, resumable, run_jobs
from wayside_sim.harness.broker import LOOPBACK, free_port
from wayside_sim.radio.channel import Channel
from wayside_tools.files.events import Event, write_events
from wayside_training.links.fitting import fit_links
from wayside_training.vehicles.evaluation import evaluate, evaluate_run
from wayside_training.vehicles.runs import find_runs

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed")
# A worker with two threads, and a folder and a time zone of its own.
WORKER = """
import asyncio, sys, distributed
from support import worker_jobs
worker_jobs.pin_code(sys.argv[2])
async def serve():
    options = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0", death_timeout=30)
    async with distributed.Worker(sys.argv[1], nthreads=2, local_directory=".", **options) as worker:
        await worker.finished()
asyncio.run(serve())
"""


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with ExitStack() as stack:
        scheduler = distributed.LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
        )
        stack.enter_context(scheduler)
        path = os.pathsep.join(
            [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
        )
        for _ in range(2):
            worker = subprocess.Popen(
                [sys.executable, "-c", WORKER, scheduler.scheduler_address, environment.code_digest()],
                cwd=tmp_path_factory.mktemp("worker"),
                env=os.environ | {"PYTHONPATH": path, "TZ": "FAR-9"},
            )
            stack.enter_context(worker)
            stack.callback(worker.kill)
        scheduler.wait_for_workers(2, timeout=90)
        yield scheduler.scheduler_address


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)


def test_both_workers_take_jobs_and_their_threads_take_turns(address):
    spans = sorted(run_jobs(worker_jobs.time_span, range(8), "spans", address))
    assert len({process for process, _, _ in spans} - {os.getpid()}) == 2
    assert all(one[2] <= after[1] for one, after in pairwise(spans) if one[0] == after[0])


def test_a_job_sees_the_commands_folder_and_time_zone(address):
    (path := Path("here.txt")).write_text("found")
    assert list(run_jobs(worker_jobs.read_and_tell_time, [path], "", address)) == [
        worker_jobs.read_and_tell_time(path)
    ]
    with pytest.raises(InputError, match=r"^absent: no such file"):
        list(run_jobs(worker_jobs.read_and_tell_time, [Path("absent")], "", address))


def test_a_worker_with_other_code_is_refused(address, monkeypatch):
    monkeypatch.setattr(environment, "code_digest", lambda: "other")
    with pytest.raises(InputError, match="another version of Wayside"):
        list(run_jobs(abs, [1], "", address))


def test_a_sweep_survives_a_killed_worker_and_resumes(address, monkeypatch):
    """It comes last of those that need both workers."""
    for seed in range(3):
        (folder := Path(f"runs/{seed}")).mkdir(parents=True)
        (folder / "site.toml").write_text(dump_site(straight_site(f"site-{seed}")))
        write_csv(folder / "trajectories.csv", drive(240, slowdowns=[(90, 240, 800, 3.0)], seed=seed))
        write_events(folder / "events.csv", [Event(START_S + 90, START_S + 240, "precursor", "main", 800)])
    runs, settings = find_runs([Path("runs")]), (load_bundle(), {}, [Channel(), Channel(penetration=0.3)], 0)
    locally = evaluate(runs, *settings, 1)
    work = partial(worker_jobs.kill_the_first_worker, Path("killed"), partial(evaluate_run, *settings))
    assert list(run_jobs(work, runs, "killing", address)) == locally
    assert Path("killed").exists()

    work = partial(evaluate_run, *settings, curve=False, settled=False)
    with suppress(KeyboardInterrupt), resumable():
        list(islice(run_jobs(work, runs[:2], "interrupted", address), 2))
        raise KeyboardInterrupt
    sent = []
    monkeypatch.setattr(
        cluster, "_parcel", lambda *job, pack=cluster._parcel: sent.append(job[1]) or pack(*job)
    )
    with resumable():
        assert evaluate(runs, *settings, address) == locally
    assert sent == runs[2:]


def test_link_fits_are_the_same_as_locally(address):
    panel = commuter_panel(8, 900.0, tuple("abcd"))
    here, there = (fit_links("snd", panel, (), workers).fitted for workers in (1, address))
    assert (there.links, there.settings) == (here.links, here.settings)
    np.testing.assert_equal(there.arrays, here.arrays)


def test_a_missing_scheduler_or_library_gets_one_message(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    nowhere = f"tcp://{LOOPBACK}:{free_port()}"
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        list(run_jobs(abs, [1], "", nowhere))
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="'cluster' extra"):
        list(run_jobs(abs, [1], "", nowhere))


def test_the_flags_share_one_value():
    add_worker_arguments(parser := argparse.ArgumentParser())
    found = [
        parser.parse_args(words.split()).workers for words in ("", "--workers 3", "--scheduler 127.0.0.1:1")
    ]
    assert found == [None, 3, "127.0.0.1:1"]
    for words in ("--scheduler 4", "--workers 3 --scheduler 127.0.0.1:1"):
        with pytest.raises(SystemExit):
            parser.parse_args(words.split())
