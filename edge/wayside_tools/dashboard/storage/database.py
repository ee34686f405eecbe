"""The dashboard's SQLite file. A disk that fails must not stop alerts from being shown or sent."""

import fcntl
import logging
import sqlite3
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any

from wayside_edge.errors import InputError

log = logging.getLogger(__name__)

FILE_NAME = "history.sqlite"
# Format 1 was marks.json.
FORMAT_VERSION = 2
# Earlier dashboards take this lock too.
_LOCK_NAME = "marks.lock"
# Changes that wait in memory for a disk to recover: days of a busy control room.
_MAX_WAITING = 20_000
# An alert's messages lie apart from its row, so that a search need not read them.
_SCHEMA = f"""
BEGIN;
CREATE TABLE alerts (
    site TEXT NOT NULL, key TEXT NOT NULL, since_s REAL NOT NULL, heard_s REAL NOT NULL, phase TEXT NOT NULL,
    cause TEXT, located INTEGER NOT NULL, linked INTEGER NOT NULL, verdict TEXT, corrected_kind TEXT,
    acknowledged_s REAL, acknowledged_cause TEXT, roadworks TEXT, words TEXT NOT NULL,
    PRIMARY KEY (site, key)
);
CREATE INDEX alerts_by_time ON alerts (since_s, site, key);
CREATE INDEX alerts_by_site ON alerts (site, since_s, key);
CREATE INDEX alerts_open ON alerts (phase) WHERE phase IN ('open', 'unsure');
CREATE INDEX alerts_unmarked ON alerts (heard_s) WHERE verdict IS NULL;
CREATE TABLE messages (
    site TEXT NOT NULL, key TEXT NOT NULL, json TEXT NOT NULL,
    PRIMARY KEY (site, key), FOREIGN KEY (site, key) REFERENCES alerts ON DELETE CASCADE
);
CREATE TABLE mutes (id TEXT PRIMARY KEY, until_s REAL NOT NULL, label TEXT NOT NULL, stretches TEXT NOT NULL);
CREATE TABLE webhook (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, body BLOB NOT NULL, quiet TEXT);
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""

Statement = tuple[str, Sequence[Any]]


class StorageFailed(Exception):
    """Nothing was changed. The message is for the operator."""


class Database:
    """Any thread may use it."""

    def __init__(self, folder: Path | None) -> None:
        """Without a folder it is a temporary file that goes with the process. Raises InputError."""
        self.folder = folder
        # What the operator should know: the names under which damaged files were kept, and a failing disk.
        self.set_aside: list[str] = []
        self.fault: str | None = None
        self._lock, self._closed = threading.RLock(), False
        self._waiting: deque[Statement] = deque(maxlen=_MAX_WAITING)
        with ExitStack() as opened:
            try:
                self._connection = _connect("") if folder is None else self._open(folder, opened)
            except FileExistsError as error:
                raise InputError(f"{folder}: is a file; --state-dir is a folder") from error
            except OSError as error:
                raise InputError(f"{error.filename or folder}: {error.strerror}") from error
            except sqlite3.Error as error:
                raise InputError(f"{Path(folder or '', FILE_NAME)}: {error}") from error
            opened.callback(self._connection.close)
            self._opened = opened.pop_all()

    def read(self, sql: str, values: Sequence[Any] = ()) -> list[Any]:
        """Raises StorageFailed."""
        with self._lock:
            try:
                return self._connection.execute(sql, values).fetchall()
            except sqlite3.Error as error:
                raise StorageFailed(f"cannot read {FILE_NAME}: {error}") from error

    def write(self, *statements: Statement) -> None:
        """All or none, after those that are waiting. They are on disk on return. Raises StorageFailed."""
        with self._lock:
            try:
                with self._connection:
                    for statement in (*self._waiting, *statements):
                        self._connection.execute(*statement)
            except sqlite3.Error as error:
                if (fault := f"cannot write {FILE_NAME}: {error}") != self.fault and not self._closed:
                    log.warning("%s", fault)
                self.fault = fault
                raise StorageFailed(fault) from error
            self._waiting.clear()
            self.fault = None

    def write_when_possible(self, *statements: Statement) -> None:
        """Now, or else with a later write. With no statements, it only tries those that are waiting."""
        with self._lock, suppress(StorageFailed):
            self._waiting += statements
            if self._waiting:
                self.write()

    def setting(self, name: str) -> str | None:
        return next(
            (value for (value,) in self.read("SELECT value FROM settings WHERE name = ?", [name])), None
        )

    def keep_aside(self, path: Path) -> None:
        names = (path.with_name(f"{path.name}.damaged-{number}") for number in count(1))
        kept = path.rename(next(name for name in names if not name.exists()))
        self.set_aside.append(kept.name)
        log.warning("%s is damaged, and has been set aside as %s", path, kept.name)

    def close(self) -> None:
        with self._lock:
            self.write_when_possible()
            self._closed = True
            self._opened.close()

    def _open(self, folder: Path, opened: ExitStack) -> sqlite3.Connection:
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / FILE_NAME
        try:
            fcntl.flock(opened.enter_context((folder / _LOCK_NAME).open("ab")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{path}: another dashboard is using it") from None
        try:
            return _connect(str(path))
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError:
            self.keep_aside(path)
            return _connect(str(path))


def set_setting(name: str, value: str) -> Statement:
    return "INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, value)


def _connect(path: str) -> sqlite3.Connection:
    connection = sqlite3.connect(path, check_same_thread=False, timeout=1)
    try:
        [version] = connection.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise InputError(f"{path}: has format {version}, which needs a newer Wayside")
        if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("damaged")
        connection.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON"
        )
        if version == 0:
            connection.executescript(_SCHEMA)
    except BaseException:
        connection.close()
        raise
    return connection
