"""Jobs in local processes."""

import os
from concurrent.futures.process import BrokenProcessPool
from functools import partial

import pytest

from support import worker_jobs
from wayside_jobs import local, run_jobs


def test_quick_jobs_start_no_process():
    assert set(run_jobs(worker_jobs.process_id, range(20), "quick", 4)) == {os.getpid()}


def test_slow_jobs_are_shared(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "WORTH_SHARING_S", 0.1)
    ids = list(run_jobs(partial(worker_jobs.meet_another_process, tmp_path), range(4), "slow", 2))
    assert ids[0] == os.getpid() != ids[1]
    assert len(set(ids)) == 2


def test_a_process_that_dies_is_an_error_and_no_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "WORTH_SHARING_S", 0.1)
    with pytest.raises(BrokenProcessPool):
        list(run_jobs(partial(worker_jobs.die_away_from_home, tmp_path, os.getpid()), range(3), "dying", 2))
