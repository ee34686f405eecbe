"""Jobs for tests of workers, in a module that other processes can import."""

import os
import signal
import time

import numpy as np

from wayside_edge.detectors.links.panel import wall_clock_s
from wayside_edge.errors import InputError
from wayside_jobs import environment as surroundings


def pin_code(digest):
    """A checkout may be edited while its tests run."""
    surroundings.code_digest = lambda: digest


def process_id(_):
    return os.getpid()


def meet_another_process(folder, _):
    """Returns only once two processes have taken a job."""
    (folder / str(os.getpid())).touch()
    deadline_s = time.monotonic() + 60
    while len(list(folder.iterdir())) < 2 and time.monotonic() < deadline_s:
        time.sleep(0.01)
    return os.getpid()


def die_away_from_home(folder, home, job):
    return home if meet_another_process(folder, job) == home else os._exit(1)


def time_span(_):
    start_s = time.monotonic()
    time.sleep(0.05)
    return os.getpid(), start_s, time.monotonic()


def read_and_tell_time(path):
    if not path.exists():
        raise InputError(f"{path}: no such file")
    return path.read_text(), float(wall_clock_s(np.zeros(1), None)[0])


def kill_the_first_worker(flag, work, job):
    try:
        flag.touch(exist_ok=False)
    except FileExistsError:
        return work(job)
    os.kill(os.getpid(), signal.SIGKILL)
