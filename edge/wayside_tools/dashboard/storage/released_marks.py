"""Takes the marks of format 1, marks.json, into the history. The file stays, for a step back."""

import hashlib
from pathlib import Path
from typing import Any

from wayside_edge.alerts.alert import KINDS
from wayside_edge.errors import InputError
from wayside_edge.ingest.formats.refusals import Malformed
from wayside_tools.dashboard.alert_record import VERDICTS, AlertRecord
from wayside_tools.dashboard.messages import parse_object, read_alert
from wayside_tools.dashboard.storage.database import Database, StorageFailed, set_setting
from wayside_tools.dashboard.storage.history import save

FILE_NAME = "marks.json"


def import_marks(database: Database, now_s: float) -> None:
    """Each version of the file is taken once, so a mark that is undone later stays so. Raises InputError."""
    if database.folder is None or not (path := database.folder / FILE_NAME).exists():
        return
    try:
        data = path.read_bytes()
        if (digest := hashlib.sha256(data).hexdigest()) == database.setting(FILE_NAME):
            return
        records, damaged = _read_marks(path, data, now_s)
        database.write(*(one for record in records for one in save(record)), set_setting(FILE_NAME, digest))
        if damaged:
            database.keep_aside(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except StorageFailed as error:
        raise InputError(f"{database.folder}: {error}") from error


def _read_marks(path: Path, data: bytes, now_s: float) -> tuple[list[AlertRecord], bool]:
    """Those that can be read, and whether any could not."""
    try:
        document = parse_object(data)
        if (version := document["format_version"]) > 1:
            raise InputError(f"{path}: has format {version}, which needs a newer Wayside")
        records = [_read_mark(mark, now_s) for mark in document["marks"]]
    except (Malformed, KeyError, TypeError):
        return [], True
    return [record for record in records if record is not None], None in records


def _read_mark(mark: Any, now_s: float) -> AlertRecord | None:
    try:
        messages = [read_alert(message) for message in mark["messages"]]
        site, verdict, kind = mark["site"], mark["verdict"], mark["kind"]
    except (Malformed, KeyError, TypeError):
        return None
    if not (messages and isinstance(site, str) and verdict in VERDICTS and kind in (*KINDS, None)):
        return None
    # One without an end may be months old. If it is still open, its node says so.
    return AlertRecord(
        site, messages, now_s, "ended" if messages[-1].state == "end" else "lapsed", verdict, kind
    )
