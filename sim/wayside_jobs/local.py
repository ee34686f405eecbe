"""Jobs on this machine. This process starts on them at once, and others join if that will pay."""

import multiprocessing
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Future, ProcessPoolExecutor, wait
from contextlib import suppress
from queue import SimpleQueue
from typing import Generic, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

# A new process takes a second or two to import its libraries, so less work than this is done sooner without.
WORTH_SHARING_S = 4.0
# A first job is slowed by imports and cold caches, so the pace is not judged before this.
_PATIENCE_S = 0.5


def run_locally(
    work: Callable[[Job], Result], jobs: Mapping[int, Job], processes: int
) -> Generator[tuple[int, Result], None, None]:
    """Yields each job's number and result as it finishes. This process is one of the `processes`."""
    crew = _Crew(work, jobs, min(processes, len(jobs)) - 1)
    try:
        for _ in jobs:
            if crew.finished.empty() and (index := crew.take()) is not None:
                yield index, work(jobs[index])
            else:
                index, future = crew.finished.get()
                yield index, future.result()
    finally:
        crew.dismiss()


class _Crew(Generic[Job, Result]):
    """The other processes. Each is fed by a thread, because the main thread is busy with a job of its own."""

    def __init__(self, work: Callable[[Job], Result], jobs: Mapping[int, Job], size: int) -> None:
        self.finished: SimpleQueue[tuple[int, Future[Result]]] = SimpleQueue()
        self._work, self._jobs, self._waiting = work, jobs, deque(jobs)
        self._started_s = time.monotonic()
        self._dismissed = threading.Event()
        self._threads = [threading.Thread(target=self._assist, daemon=True) for _ in range(size)]
        for thread in self._threads:
            thread.start()

    def take(self) -> int | None:
        with suppress(IndexError):
            return self._waiting.popleft()
        return None

    def dismiss(self) -> None:
        """Jobs under way are finished, so that none writes files after the command has ended."""
        self._waiting.clear()
        self._dismissed.set()
        for thread in self._threads:
            thread.join()

    def _work_left_s(self) -> float:
        """At least this much, since the job under way counts as done."""
        left = len(self._waiting)
        return (time.monotonic() - self._started_s) * left / max(len(self._jobs) - left, 1)

    def _assist(self) -> None:
        while not self._dismissed.wait(_PATIENCE_S):
            if self._work_left_s() >= WORTH_SHARING_S:
                self._feed_a_process()
                return

    def _feed_a_process(self) -> None:
        # Each process has a core's worth of work already.
        for variable in ("OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"):
            os.environ.setdefault(variable, "1")
        # Forking is unsafe once torch or polars has started threads.
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
            # Receiving `work` imports its libraries. No job should wait for that.
            if pool.submit(callable, self._work).exception():
                return
            while (index := self.take()) is not None:
                future: Future[Result] = Future()
                try:
                    wait([future := pool.submit(self._work, self._jobs[index])])
                except RuntimeError as error:
                    # The process has died. The main thread must hear of every job that was taken.
                    future.set_exception(error)
                self.finished.put((index, future))
                if future.exception():
                    return
