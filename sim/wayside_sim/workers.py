"""Runs independent jobs in worker processes, with a progress bar."""

import argparse
import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import TypeAlias, TypeVar

from tqdm import tqdm

from wayside_edge.commands.arguments import integer_from

Job = TypeVar("Job")
Result = TypeVar("Result")
# A number of local processes, or None for one a core.
Workers: TypeAlias = int | None


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    """Sets `args.workers`."""
    parser.add_argument("--workers", type=integer_from(1), help="processes (default: one a core)")


def run_jobs(
    work: Callable[[Job], Result], jobs: Sequence[Job], label: str, workers: Workers
) -> Iterator[Result]:
    """Yields results in the jobs' order. `workers` is one a core if None."""
    progress = partial(tqdm, total=len(jobs), desc=label, mininterval=1.0, disable=len(jobs) < 2)
    workers = min(workers or os.cpu_count() or 1, len(jobs))
    if workers <= 1:
        yield from progress(map(work, jobs))
        return
    # Each worker has a core's worth of work already.
    for variable in ("OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"):
        os.environ.setdefault(variable, "1")
    # Forking is unsafe once torch or polars has started threads.
    pool = ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn"))
    try:
        yield from progress(pool.map(work, jobs))
    finally:
        pool.shutdown(cancel_futures=True)
