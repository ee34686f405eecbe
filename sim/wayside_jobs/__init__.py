"""Runs independent jobs on this machine or on a Dask cluster, with a progress bar."""

import argparse
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TypeAlias, TypeVar

from tqdm import tqdm

from wayside_edge.commands.arguments import integer_from
from wayside_jobs.checkpoint import Checkpoint, resumable
from wayside_jobs.cluster import run_on_cluster, scheduler_address
from wayside_jobs.local import run_locally

__all__ = ["Workers", "add_worker_arguments", "resumable", "run_jobs"]

Job = TypeVar("Job")
Result = TypeVar("Result")
# A number of local processes, None for one a core, or the address of a Dask scheduler.
Workers: TypeAlias = int | str | None


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    """Sets `args.workers`."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=integer_from(1), help="processes (default: one a core)")
    where.add_argument(
        "--scheduler",
        dest="workers",
        type=scheduler_address,
        metavar="ADDRESS",
        help="use a Dask cluster instead, such as tcp://HOST:8786",
    )


def run_jobs(
    work: Callable[[Job], Result], jobs: Sequence[Job], label: str, workers: Workers
) -> Iterator[Result]:
    """Yields results in the jobs' order. `work`, the jobs and the results must be able to travel by pickle.

    A job may be run twice, when its worker is lost. Inside `resumable`, finished jobs are kept.
    """
    checkpoint = Checkpoint(work, jobs)
    results: dict[int, Result] = checkpoint.load(label)
    waiting = {index: job for index, job in enumerate(jobs) if index not in results}
    if isinstance(workers, str):
        finishing = run_on_cluster(work, waiting, workers)
    else:
        finishing = run_locally(work, waiting, workers or os.cpu_count() or 1)
    progress = tqdm(total=len(jobs), initial=len(results), desc=label, mininterval=1.0, disable=len(jobs) < 2)
    with progress, _cleared_for_logs(progress.clear), closing(finishing):
        for due in range(len(jobs)):
            while due not in results:
                index, result = next(finishing)
                results[index] = result
                checkpoint.save(index, result)
                progress.update()
            yield results.pop(due)


@contextmanager
def _cleared_for_logs(clear: Callable[[], None]) -> Iterator[None]:
    """A job's warning would otherwise start at the end of the bar's line."""

    def before(record: logging.LogRecord) -> bool:
        clear()
        return True

    handlers = list(logging.getLogger().handlers)
    for handler in handlers:
        handler.addFilter(before)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(before)
