"""The state file: what the pipeline has learned and which alerts are open, kept across restarts."""

import sqlite3
import zlib
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

import msgpack

from wayside_edge.errors import InputError
from wayside_edge.node.health import Problems

FILE_NAME = "state.sqlite"
# Kept as SQLite's user_version, which is 0 until the first save.
FORMAT_VERSION = 1
# Time for a node that is being replaced to finish its last save.
_LOCK_WAIT_S = 2.0
# SQLite checks the structure of a file but not its contents, hence the checksum.
_SCHEMA = "CREATE TABLE IF NOT EXISTS snapshot (site TEXT PRIMARY KEY, body BLOB, crc32 INTEGER)"
_NOT_WRITABLE = (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM)


class StateFile:
    """One node's SQLite file, locked while it is open. A failing disk is a problem, never an exception."""

    def __init__(self, folder: Path, site_name: str, problems: Problems) -> None:
        # The name that a damaged file was given at this start.
        self.set_aside: str | None = None
        self._path = folder / FILE_NAME
        self._site_name = site_name
        self._problems = problems
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be the state folder: {error.strerror}") from error
        self._database = self._connect()

    def load(self, restore: Callable[[dict[str, Any]], None]) -> None:
        """Pass the saved snapshot, if there is one, to `restore`, which raises ValueError if it is unfit."""
        try:
            if (snapshot := self._read()) is not None:
                restore(snapshot)
        except (sqlite3.DatabaseError, ValueError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code == sqlite3.SQLITE_BUSY:
                raise InputError(f"{self._path}: in use by another node; give each a --state-dir") from error
            if code in _NOT_WRITABLE:
                raise InputError(f"{self._path}: {error}") from error
            self._start_afresh(str(error))

    def save(self, snapshot: dict[str, Any]) -> None:
        body = msgpack.packb(snapshot)
        try:
            with self._database as database:
                database.execute("BEGIN EXCLUSIVE")
                database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                database.execute(_SCHEMA)
                row = (self._site_name, body, zlib.crc32(body))
                database.execute("INSERT OR REPLACE INTO snapshot VALUES (?, ?, ?)", row)
        except sqlite3.DatabaseError as error:
            self._problems.note(f"cannot save {FILE_NAME}: {error}")

    def close(self) -> None:
        self._database.close()

    def _connect(self) -> sqlite3.Connection:
        try:
            database = sqlite3.connect(self._path, timeout=_LOCK_WAIT_S, isolation_level=None)
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self._path}: {error}") from error
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        return database

    def _read(self) -> dict[str, Any] | None:
        database = self._database
        # The lock outlasts the transaction. Rolling back writes nothing, so a full disk can be read.
        database.execute("BEGIN EXCLUSIVE")
        database.rollback()
        if not database.execute("PRAGMA page_count").fetchone()[0]:
            return None
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise InputError(f"{self._path}: format {version} is from a newer Wayside; upgrade, or move it")
        if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise ValueError("its structure is broken")
        match database.execute("SELECT site, body, crc32 FROM snapshot").fetchall():
            case [(str(site_name), bytes(body), checksum)] if zlib.crc32(body) == checksum:
                if site_name != self._site_name:
                    raise InputError(f"{self._path}: belongs to site {site_name!r}; give each a --state-dir")
                return dict(msgpack.unpackb(body, strict_map_key=False))
        raise ValueError("its checksum is wrong")

    def _start_afresh(self, cause: str) -> None:
        self._database.close()
        names = (self._path.with_name(f"{FILE_NAME}.damaged-{number}") for number in count(1))
        aside = next(name for name in names if not name.exists())
        try:
            self._path.rename(aside)
        except OSError as error:
            raise InputError(f"{self._path}: damaged, and cannot be set aside: {error.strerror}") from error
        self.set_aside = aside.name
        self._problems.note(f"{FILE_NAME} is damaged ({cause}): kept as {aside.name}, starting afresh")
        self._database = self._connect()
        self._read()
