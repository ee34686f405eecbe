"""Standard output, written from a thread of its own, so that a full disk or a stuck reader stops nothing."""

import json
import os
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from queue import Full, Queue

from wayside_edge.node.health import Problems
from wayside_edge.node.mqtt.outbox import MAX_WAITING_ALERTS

_STANDARD_OUTPUT = 1
# Time for a reader that is working to take the last lines.
_LAST_LINES_WAIT_S = 1.0


class Printer:
    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self._lines: Queue[bytes | None] = Queue(MAX_WAITING_ALERTS)
        self._ended = threading.Event()

    def start(self, on_reader_gone: Callable[[], None]) -> None:
        threading.Thread(target=self._write_lines, args=(on_reader_gone,), daemon=True).start()

    def print(self, message: Mapping[str, object]) -> None:
        try:
            self._lines.put_nowait(json.dumps(message).encode() + b"\n")
        except Full:
            self._problems.note("standard output is not being read: lines are left out")

    def close(self) -> None:
        with suppress(Full):
            self._lines.put(None, timeout=_LAST_LINES_WAIT_S)
            self._ended.wait(_LAST_LINES_WAIT_S)

    def _write_lines(self, on_reader_gone: Callable[[], None]) -> None:
        # The rest of a line that a full disk cut short. It goes first, so that the output stays JSON Lines.
        unfinished = b""
        while (line := self._lines.get()) is not None:
            data = unfinished + line
            try:
                while data:
                    data = data[os.write(_STANDARD_OUTPUT, data) :]
            except BrokenPipeError:
                on_reader_gone()
                break
            except OSError as error:
                self._problems.note(f"cannot write to standard output: {error.strerror}")
            unfinished = data if len(data) < len(line) else data[: -len(line)]
        self._ended.set()
