"""The status file, through which `wayside health` sees a running node.

The node holds a lock on it, so one that has died is seen at once. It is overwritten in place and never
synced: that needs no room on a full disk, and the kernel writes it to flash only now and then.
"""

import fcntl
import json
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

FILE_NAME = "status"
FORMAT_VERSION = 1
# Six of the loop's reports. Checking a large model can take the time of one or two.
STALE_S = 30.0
# One page of memory, and one block on disk.
_SIZE_BYTES = 4096
# A read that meets a write may see part of each.
_READS, _REREAD_S = 3, 0.02


@dataclass(frozen=True)
class Status:
    # Why the node is not doing its work, or None if it is.
    fault: str | None
    problems: Sequence[str] = ()

    def __str__(self) -> str:
        if self.fault is not None:
            return f"not working: {self.fault}"
        return f"working, but degraded: {'; '.join(self.problems)}" if self.problems else "working"


class StatusFile:
    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._descriptor: int | None = None

    def write(self, status: Status) -> None:
        """Raises OSError, and may be tried again."""
        if self._descriptor is not None and not os.fstat(self._descriptor).st_nlink:
            self.close()
        if self._descriptor is None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            # A check is looking at this very moment.
            return
        # Unlike the time of day, the monotonic clock does not jump, and all processes share it.
        head = json.dumps({"version": FORMAT_VERSION, "at_s": time.monotonic(), "ok": status.fault is None})
        text = "\n".join([head, *(status.problems if status.fault is None else [status.fault]), ""])
        os.pwrite(self._descriptor, text.encode(errors="replace")[:_SIZE_BYTES].ljust(_SIZE_BYTES), 0)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


def read_status(folder: Path) -> Status:
    path = folder / FILE_NAME
    try:
        with path.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return _read_running(file.fileno())
    except FileNotFoundError:
        pass
    except OSError as error:
        return Status(f"cannot read {path}: {error.strerror}")
    return Status(f"no node is running with --state-dir {folder}")


def _read_running(descriptor: int) -> Status:
    for _ in range(_READS):
        head, *lines = os.pread(descriptor, _SIZE_BYTES, 0).decode(errors="replace").rstrip().split("\n")
        try:
            fields = json.loads(head)
        except (ValueError, RecursionError):
            fields = None
        match fields:
            case {"version": int(version)} if version != FORMAT_VERSION:
                return Status(f"the node's status has format {version}: check it with its own Wayside")
            case {"at_s": float(at_s), "ok": bool(ok)}:
                if (age_s := time.monotonic() - at_s) > STALE_S:
                    return Status(f"the node's loop has not reported for {age_s:.0f} s")
                return Status(None, lines) if ok else Status(" ".join(lines))
        time.sleep(_REREAD_S)
    return Status("the node is running, but has not been able to write its status: is the disk full?")
