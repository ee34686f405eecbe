"""`wayside run` as a real process, but forked from one that has imported the libraries already.

A start then costs milliseconds, and a test can change the process from within before the command runs.
"""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

from support.brokers import NodeProcess
from wayside_edge.cli import main

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["wayside_edge.commands.run", "wayside_edge.cli", "pytest"])
# The environment in which systemd would ask for frequent reports, so that health comes ten times a second.
EAGER = {"WATCHDOG_USEC": "300000"}


class ForkedNode(NodeProcess):
    def __init__(self, *arguments, prepare="", environment=None):
        """`prepare` is Python source for the new process to run first."""
        self._folder = tempfile.TemporaryDirectory()
        self._out, self._err = Path(self._folder.name, "out"), Path(self._folder.name, "err")
        self._out.touch()
        self._err.touch()
        command = ["run", *map(str, arguments)]
        self.process = _Fork(target=_run, args=(command, self._out, self._err, prepare, environment or {}))
        self.process.start()


class _Fork(_CONTEXT.Process):
    """With the methods of Popen that NodeProcess uses."""

    def send_signal(self, number):
        os.kill(self.pid, number)

    def wait(self, timeout=None):
        self.join(timeout)
        return self.exitcode


def _run(command, out, err, prepare, environment):
    for path, descriptor in ((out, 1), (err, 2)):
        os.dup2(os.open(path, os.O_WRONLY), descriptor)
    os.environ.update(environment)
    exec(prepare, {})
    sys.exit(main(command))
