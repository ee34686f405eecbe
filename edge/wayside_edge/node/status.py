"""The status file, through which `wayside health` sees a running node.

The node holds a lock on it, so one that has died is seen at once. It is overwritten in place and never
synced: that needs no room on a full disk, and the kernel writes it to flash only now and then.
A node that cannot write it gives the same text to whoever connects to a local socket named after the folder.
"""

import fcntl
import json
import os
import socket
import threading
import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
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
# A node answers on its socket from a thread that does nothing else.
_ANSWER_WAIT_S = 5.0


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
        self._text = b""
        self._server: socket.socket | None = None

    def write(self, status: Status) -> None:
        """Raises OSError, and may be tried again."""
        # Unlike the time of day, the monotonic clock does not jump, and all processes share it.
        head = json.dumps({"version": FORMAT_VERSION, "at_s": time.monotonic(), "ok": status.fault is None})
        text = "\n".join([head, *(status.problems if status.fault is None else [status.fault]), ""])
        self._text = text.encode(errors="replace")[:_SIZE_BYTES].ljust(_SIZE_BYTES)
        try:
            self._write_file()
        except OSError:
            with suppress(OSError):
                self._serve()
            raise

    def close(self) -> None:
        self._close_file()
        self._close_server()

    def _write_file(self) -> None:
        if self._descriptor is not None and not os.fstat(self._descriptor).st_nlink:
            self._close_file()
        if self._descriptor is None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            # A check is looking at this very moment.
            return
        os.pwrite(self._descriptor, self._text, 0)

    def _serve(self) -> None:
        name = _socket_name(self._path.parent)
        if self._server is None or self._server.getsockname() != name:
            self._close_server()
            self._server = socket.socket(socket.AF_UNIX)
            self._server.bind(name)
            self._server.listen()
            threading.Thread(target=self._answer, args=(self._server,), daemon=True).start()

    def _answer(self, server: socket.socket) -> None:
        with suppress(OSError):
            while True:
                with server.accept()[0] as asker, suppress(OSError):
                    asker.send(self._text, socket.MSG_DONTWAIT)

    def _close_server(self) -> None:
        if self._server is not None:
            with self._server, suppress(OSError):
                self._server.shutdown(socket.SHUT_RDWR)
            self._server = None

    def _close_file(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


def read_status(folder: Path) -> Status:
    with suppress(OSError), socket.socket(socket.AF_UNIX) as node:
        node.settimeout(_ANSWER_WAIT_S)
        node.connect(_socket_name(folder))
        text = node.recv(_SIZE_BYTES)
        return _read_running(lambda: text)
    path = folder / FILE_NAME
    try:
        with path.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return _read_running(lambda: os.pread(file.fileno(), _SIZE_BYTES, 0))
    except FileNotFoundError:
        pass
    except OSError as error:
        return Status(f"cannot read {path}: {error.strerror}")
    return Status(f"no node is running with --state-dir {folder}")


def _socket_name(folder: Path) -> bytes:
    """An abstract one, which needs no file and ends with its process."""
    try:
        found = folder.stat()
        identity = f"{found.st_dev} {found.st_ino}"
    except OSError:
        # A path may be longer than a socket's name.
        identity = str(zlib.crc32(os.fsencode(os.path.realpath(folder))))
    return f"\0wayside-status-{identity}".encode()


def _read_running(read: Callable[[], bytes]) -> Status:
    for _ in range(_READS):
        head, *lines = read().decode(errors="replace").rstrip().split("\n")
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
