"""Keeps finished jobs until their command ends, so that an interrupted one resumes.

A result's file is named by a hash of all that went into it, so a stale one is never found.
"""

import hashlib
import logging
import os
import pickle
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from wayside_edge.errors import InputError
from wayside_edge.models.archive import blaming
from wayside_jobs.environment import surroundings_here
from wayside_jobs.results import pack_result, unpack_result

log = logging.getLogger(__name__)

# What is left of a command that was never run again.
ABANDONED_AFTER_S = 14 * 86_400
# Those whose upgrade can change a result.
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "onnxruntime", "PyWavelets", "polars", "torch", "matplotlib")
_SUFFIX = ".job"
# The files of the command under way, if it is resumable.
_files: ContextVar[list[Path] | None] = ContextVar("checkpoint_files", default=None)


@contextmanager
def resumable() -> Iterator[None]:
    """Around a command, or as its decorator. Its jobs must do nothing but return their results."""
    files: list[Path] = []
    token = _files.set(files)
    try:
        yield
    finally:
        _files.reset(token)
    with suppress(OSError):
        too_old_s = time.time() - ABANDONED_AFTER_S
        for path in files:
            path.unlink(missing_ok=True)
        for path in checkpoint_folder().glob(f"*{_SUFFIX}"):
            if path.stat().st_mtime < too_old_s:
                path.unlink()


def checkpoint_folder() -> Path:
    # Unlike Path.home, this does not fail for a user without a home.
    cache_folder = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(cache_folder, "wayside", "checkpoints")


class Checkpoint:
    """Of one batch of jobs. Outside `resumable` it keeps nothing."""

    def __init__(self, work: object, jobs: Sequence[object]) -> None:
        self._paths: list[Path] = []
        if (files := _files.get()) is not None:
            shared, folder = _digest((work, surroundings_here(), _versions())), checkpoint_folder()
            self._paths = [folder / (_digest((shared, job)) + _SUFFIX) for job in jobs]
            files += self._paths

    def load(self, label: str) -> dict[int, Any]:
        results = {}
        for index, path in enumerate(self._paths):
            # A file that is absent, cut short or fails its checksums is a job still to do.
            with suppress(InputError), blaming(path.name):
                results[index] = unpack_result(path.read_bytes())
        if results:
            log.info("%s: resuming, with %d of %d done earlier", label, len(results), len(self._paths))
        return results

    def save(self, index: int, result: object) -> None:
        if not self._paths:
            return
        path = self._paths[index]
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.write_bytes(pack_result(result))
        except TypeError as error:
            # A torch network, for example, could only be stored as a pickle.
            log.debug("not kept for resuming: %s", error)
        except OSError as error:
            log.warning("going on without a checkpoint in %s: %s", path.parent, error)
            self._paths = []


class _Hasher(pickle.Pickler):
    """Its output is only ever hashed."""

    def reducer_override(self, value: object) -> Any:
        if not isinstance(value, Path):
            return NotImplemented
        contents = None
        # A file that cannot be read is for the job to report.
        with suppress(OSError):
            if value.is_file():
                with value.open("rb") as file:
                    contents = hashlib.file_digest(file, "sha256").digest()
        return tuple, ((str(value), contents),)


def _digest(value: object) -> str:
    digest = hashlib.sha256()
    hasher = _Hasher(SimpleNamespace(write=digest.update), protocol=4)
    # Without this, the bytes would depend on which equal values happen to be the same object.
    hasher.fast = True
    hasher.dump(value)
    return digest.hexdigest()


@cache
def _versions() -> list[str]:
    found = (next(iter(metadata.distributions(name=name)), None) for name in _LIBRARIES)
    return [sys.version, *(library.version if library else "" for library in found)]
