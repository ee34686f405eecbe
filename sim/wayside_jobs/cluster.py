"""Jobs on a Dask cluster, which runs a job again if its worker is lost."""

import argparse
import io
import logging
import pickle
import re
import socket
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, chdir
from dataclasses import dataclass
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from wayside_edge.errors import InputError, needs_extra
from wayside_jobs.environment import Surroundings, adopted, surroundings_here

log = logging.getLogger(__name__)

Job = TypeVar("Job")
Result = TypeVar("Result")

CONNECT_TIMEOUT_S = 10.0
# Enough to keep every worker busy, without the scheduler holding all the data at once.
JOBS_AHEAD_A_WORKER, MIN_JOBS_AHEAD = 4, 64
# libsumo holds one simulation a process, and a process has one working folder and one time zone.
_ONE_JOB_A_PROCESS = threading.Lock()


def scheduler_address(text: str) -> str:
    if not re.fullmatch(r"(\w+://)?[^\s/]+:\d{1,5}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not an address such as tcp://HOST:8786")
    return text


def run_on_cluster(
    work: Callable[[Job], Result], jobs: Mapping[int, Job], address: str
) -> Generator[tuple[int, Result], None, None]:
    """Yields each job's number and result as it finishes."""
    try:
        distributed = import_module("distributed")
    except ModuleNotFoundError as error:
        raise InputError(f"--scheduler {needs_extra('cluster', error)}") from error
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({error})") from error
    with client:
        ahead = max(MIN_JOBS_AHEAD, JOBS_AHEAD_A_WORKER * _count_workers(client.nthreads(), address))
        here, waiting = surroundings_here(), iter(jobs)
        numbers: dict[object, int] = {}
        finishing = distributed.as_completed(loop=client.loop)
        try:
            for _ in jobs:
                for index in islice(waiting, ahead - len(numbers)):
                    # Loading a parcel runs it. The scheduler sees only bytes, and so needs no Wayside.
                    future = client.submit(pickle.loads, _parcel(work, jobs[index], here), pure=False)
                    numbers[future] = index
                    finishing.add(future)
                future = next(finishing)
                yield numbers.pop(future), future.result()
        except ModuleNotFoundError as error:
            raise InputError(
                f"--scheduler {address}: a worker lacks {error.name}: install Wayside and its extras there"
            ) from error
        except distributed.KilledWorker as error:
            raise InputError(
                f"--scheduler {address}: a job ended every worker that tried it; they may need more memory"
            ) from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            # Closing cuts short its attempt to reconnect, which it would log with a traceback.
            logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
            raise InputError(
                f"--scheduler {address}: lost the scheduler; run the command again once it is back"
            ) from error


def _count_workers(threads: Mapping[str, int], address: str) -> int:
    if not threads:
        log.warning("%s has no workers yet; waiting for one", address)
    elif max(threads.values()) > 1:
        log.warning("a worker runs one job at a time: start them with --nworkers CORES --nthreads 1")
    return len(threads)


class _Packer(pickle.Pickler):
    has_relative_paths = False

    def reducer_override(self, value: object) -> Any:
        self.has_relative_paths |= isinstance(value, Path) and not value.is_absolute()
        return NotImplemented


@dataclass(frozen=True)
class _Parcel:
    # Packed apart, so that the code's version is checked before any of its classes is looked up.
    call: bytes
    surroundings: Surroundings
    folder: str | None

    def __reduce__(self) -> tuple[Any, ...]:
        return _run, (self.call, self.surroundings, self.folder)


def _parcel(work: Callable[[Job], object], job: Job, here: Surroundings) -> bytes:
    packer = _Packer(call := io.BytesIO())
    packer.dump((work, job))
    return pickle.dumps(
        _Parcel(call.getvalue(), here, str(Path.cwd()) if packer.has_relative_paths else None)
    )


def _run(call: bytes, surroundings: Surroundings, folder: str | None) -> object:
    worker = f"the worker on {socket.gethostname()}"
    with _ONE_JOB_A_PROCESS, ExitStack() as stack:
        try:
            stack.enter_context(adopted(surroundings))
            if folder is not None:
                stack.enter_context(chdir(folder))
        except InputError as error:
            raise InputError(f"{worker} {error}") from None
        except OSError as error:
            raise InputError(
                f"{worker} cannot enter {folder} ({error.strerror}): share it under the same path"
            ) from None
        work, job = pickle.loads(call)
        return work(job)
