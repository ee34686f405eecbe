"""The state file: what the pipeline has learned, its open alerts and the outbox, kept across restarts."""

import errno
import os
import sqlite3
import zlib
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import msgpack

from wayside_edge.errors import InputError
from wayside_edge.node import status
from wayside_edge.node.health import Problems
from wayside_edge.node.mqtt.outbox import QueuedAlert

FILE_NAME = "state.sqlite"
# Kept as SQLite's user_version, which is 0 until the first save.
FORMAT_VERSION = 2
# Time for a node that is being replaced to finish its last save.
_LOCK_WAIT_S = 2.0
# SQLite checks the structure of a file but not its contents, hence the checksums.
_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS snapshot (site TEXT PRIMARY KEY, body BLOB, crc32 INTEGER)",
    "CREATE TABLE IF NOT EXISTS outbox (number INTEGER PRIMARY KEY, body BLOB, crc32 INTEGER)",
)
# The disk's fault, and not the user's. Linux makes a card that fails read-only.
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO)
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
# After these the connection, and with it the lock, is worth keeping.
_PASSING = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


class StateFile:
    """One node's SQLite file, locked while it is open. A failing disk is a problem, never an exception."""

    def __init__(self, folder: Path, site_name: str, problems: Problems) -> None:
        # The name that a damaged file was last given.
        self.set_aside: str | None = None
        # The outbox as `load` found it.
        self.waiting: list[QueuedAlert] = []
        self._path = folder / FILE_NAME
        self._site_name = site_name
        self._problems = problems
        self._database: sqlite3.Connection | None = None
        # The cause, until the file has been set aside.
        self._damage: str | None = None
        # The number of the last alert known to be in the file.
        self._written = 0

    def load(self, restore: Callable[[dict[str, Any]], None]) -> bool:
        """Pass the saved snapshot, if there is one, to `restore`, which raises ValueError if it is unfit.

        Returns False if a node has run here before and its snapshot is lost.
        """
        folder, is_new = self._path.parent, False
        try:
            folder.mkdir(parents=True, exist_ok=True)
            is_new = not any(folder.glob(f"{FILE_NAME}*")) and not (folder / status.FILE_NAME).exists()
            # SQLite would not say why it cannot write.
            os.close(os.open(self._path, os.O_RDWR | os.O_CREAT, 0o644))
        except OSError as error:
            if error.errno not in _DISK_FAULTS:
                raise InputError(f"{folder}: cannot be the state folder: {error.strerror}") from error
        try:
            if (snapshot := self._read()) is not None:
                restore(snapshot)
                return True
        except (sqlite3.DatabaseError, ValueError) as error:
            if _code(error) == sqlite3.SQLITE_BUSY:
                raise InputError(f"{self._path}: in use by another node; give each a --state-dir") from error
            if os.path.exists(self._path) and self._path.stat().st_size:  # noqa: PTH110, as it never raises
                self._damage = str(error)
                self._note_damage()
                return False
        if not is_new:
            self._problems.note(f"{FILE_NAME} is missing or empty: starting afresh")
        return is_new

    def save(self, snapshot: dict[str, Any] | None, waiting: Sequence[QueuedAlert]) -> bool:
        """Write both or neither, and return which. Without a snapshot, the last one stays."""
        try:
            if self._damage is not None:
                self._set_aside()
            self._write(snapshot, waiting)
        except OSError as error:
            self._problems.note(f"cannot save {FILE_NAME}: {error.strerror}")
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            self._problems.note(f"cannot save {FILE_NAME}: {error}")
            if _code(error) in _DAMAGE:
                self._damage = str(error)
                self._note_damage()
            if _code(error) not in _PASSING:
                self.close()
        else:
            self._written = waiting[-1].number if waiting else 0
            return True
        self._written = 0
        return False

    def close(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None

    def _connect(self) -> sqlite3.Connection:
        if self._database is None:
            self._database = sqlite3.connect(self._path, timeout=_LOCK_WAIT_S, isolation_level=None)
            self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
        return self._database

    def _read(self) -> dict[str, Any] | None:
        database = self._connect()
        try:
            # The lock outlasts the transaction. Rolling back writes nothing, so a full disk can be read.
            database.execute("BEGIN EXCLUSIVE")
            database.rollback()
        except sqlite3.OperationalError as error:
            if _code(error) != sqlite3.SQLITE_READONLY:
                raise
        if not database.execute("PRAGMA page_count").fetchone()[0]:
            return None
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise InputError(f"{self._path}: format {version} is from a newer Wayside; upgrade, or move it")
        # First, so that alerts outlive damage to the rest.
        rows = database.execute("SELECT number, body, crc32 FROM outbox ORDER BY number").fetchall()
        self.waiting = [QueuedAlert(row[0], row[1].decode()) for row in rows if _is_sound(*row)]
        if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise ValueError("its structure is broken")
        match database.execute("SELECT site, body, crc32 FROM snapshot").fetchall():
            case [(site_name, body, crc32)] if _is_sound(site_name, body, crc32):
                if site_name != self._site_name:
                    raise InputError(f"{self._path}: belongs to site {site_name!r}; give each a --state-dir")
                if len(self.waiting) < len(rows):
                    self._problems.note(f"{FILE_NAME} held damaged alerts, which cannot be sent")
                return dict(msgpack.unpackb(body, strict_map_key=False))
        raise ValueError("its checksum is wrong")

    def _write(self, snapshot: dict[str, Any] | None, waiting: Sequence[QueuedAlert]) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._connect() as database:
            database.execute("BEGIN EXCLUSIVE")
            if snapshot is not None:
                database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                for statement in _SCHEMA:
                    database.execute(statement)
                row = _row(self._site_name, msgpack.packb(snapshot))
                database.execute("INSERT OR REPLACE INTO snapshot VALUES (?, ?, ?)", row)
            kept = (waiting[0].number if waiting else self._written + 1, self._written)
            database.execute("DELETE FROM outbox WHERE number NOT BETWEEN ? AND ?", kept)
            rows = (_row(number, text.encode()) for number, text in waiting if number > self._written)
            database.executemany("INSERT INTO outbox VALUES (?, ?, ?)", rows)

    def _note_damage(self) -> None:
        self._problems.note(f"{FILE_NAME} is damaged ({self._damage}): a new one takes its place")

    def _set_aside(self) -> None:
        self.close()
        names = (self._path.with_name(f"{FILE_NAME}.damaged-{number}") for number in count(1))
        aside = next(name for name in names if not name.exists())
        if self._path.exists():
            self.set_aside = self._path.rename(aside).name
        self._damage = None


def _row(key: str | int, body: bytes) -> tuple[str | int, bytes, int]:
    return key, body, zlib.crc32(body, zlib.crc32(str(key).encode()))


def _is_sound(key: str | int, body: object, crc32: object) -> bool:
    return isinstance(body, bytes) and _row(key, body)[2] == crc32


def _code(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
