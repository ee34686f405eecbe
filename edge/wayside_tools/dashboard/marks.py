"""Operators' verdicts on alerts, and the file that keeps them."""

import fcntl
import json
import logging
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from typing import IO, Any

from wayside_edge.alerts.alert import KINDS
from wayside_edge.atomic_files import write_atomically
from wayside_edge.errors import InputError
from wayside_edge.ingest.formats.refusals import Malformed
from wayside_tools.dashboard.alert_history import Story
from wayside_tools.dashboard.messages import parse_object, read_alert

log = logging.getLogger(__name__)

FILE_NAME = "marks.json"
FORMAT_VERSION = 1
VERDICTS = ("right", "wrong")
# The file is written whole at each change, at a few kilobytes a mark.
MAX_MARKS = 2000


@dataclass(frozen=True)
class Mark:
    site: str
    story: Story
    verdict: str
    # The operator's correction, or None to go by the node.
    kind: str | None = None


class MarkRefused(Exception):
    """Nothing was changed. The message is for the operator."""


class Marks:
    def __init__(self, folder: Path | None) -> None:
        """Without a folder they are kept in memory only. Raises InputError."""
        self._path = None if folder is None else folder / FILE_NAME
        self._marks: dict[tuple[str, str], Mark] = {}
        self._lock_file: IO[bytes] | None = None
        # What the operator should know about the file.
        self.set_aside: str | None = None
        self.save_error: str | None = None
        if self._path is not None:
            try:
                self._claim(self._path)
                self._load(self._path)
            except FileExistsError as error:
                raise InputError(f"{folder}: is a file; --state-dir is a folder") from error
            except OSError as error:
                self.close()
                raise InputError(f"{error.filename or folder}: {error.strerror}") from error
            except InputError:
                self.close()
                raise

    @property
    def lasting(self) -> bool:
        return self._path is not None

    def all(self) -> list[Mark]:
        return sorted(self._marks.values(), key=lambda mark: mark.story.since_s)

    def get(self, site: str, key: str) -> Mark | None:
        return self._marks.get((site, key))

    def put(self, site: str, story: Story, verdict: str | None, kind: str | None) -> None:
        """A verdict of None takes the mark away. Raises MarkRefused."""
        marks = dict(self._marks)
        if verdict is None:
            marks.pop((site, story.key), None)
        else:
            marks[site, story.key] = Mark(site, story, verdict, kind)
        if len(marks) > max(MAX_MARKS, len(self._marks)):
            raise MarkRefused(f"there are {MAX_MARKS} marks: export them, and start with a new --state-dir")
        if error := self._save(marks):
            raise MarkRefused(error)
        self._marks = marks

    def follow(self, site: str, story: Story) -> None:
        """Call when an alert has news, so that a mark made early still gets the alert's end."""
        if mark := self.get(site, story.key):
            self._marks[site, story.key] = Mark(site, story, mark.verdict, mark.kind)
            self.save_error = self._save(self._marks)

    def close(self) -> None:
        if self._lock_file is not None:
            self._lock_file.close()

    def _save(self, marks: dict[tuple[str, str], Mark]) -> str | None:
        """Returns what went wrong."""
        if self._path is not None:
            document = {"format_version": FORMAT_VERSION, "marks": [_stored(one) for one in marks.values()]}
            try:
                write_atomically(self._path, json.dumps(document).encode())
            except OSError as error:
                return f"cannot write {FILE_NAME}: {error.strerror}"
        self.save_error = None
        return None

    def _claim(self, path: Path) -> None:
        """Two dashboards would overwrite each other's marks."""
        path.parent.mkdir(parents=True, exist_ok=True)
        self._lock_file = path.with_suffix(".lock").open("ab")
        try:
            fcntl.flock(self._lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{path}: another dashboard is using it") from None

    def _load(self, path: Path) -> None:
        if not path.exists():
            return
        try:
            document = parse_object(path.read_bytes())
            if (version := document["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{path}: has format {version}, which needs a newer Wayside")
            for mark in map(_restored, document["marks"]):
                self._marks[mark.site, mark.story.key] = mark
        except (Malformed, KeyError, TypeError):
            names = (path.with_name(f"{FILE_NAME}.damaged-{number}") for number in count(1))
            self.set_aside = path.rename(next(name for name in names if not name.exists())).name
            log.warning("%s is damaged, and has been set aside as %s", path, self.set_aside)
            self.save_error = self._save(self._marks)


def _stored(mark: Mark) -> dict[str, Any]:
    messages = [asdict(message) for message in mark.story.messages]
    return {"site": mark.site, "verdict": mark.verdict, "kind": mark.kind, "messages": messages}


def _restored(stored: Any) -> Mark:
    messages = [read_alert(message) for message in stored["messages"]]
    site, verdict, kind = stored["site"], stored["verdict"], stored["kind"]
    if not (messages and isinstance(site, str) and verdict in VERDICTS and kind in (*KINDS, None)):
        raise Malformed("not a mark")
    return Mark(site, Story(messages, "ended" if messages[-1].state == "end" else "unsure"), verdict, kind)
