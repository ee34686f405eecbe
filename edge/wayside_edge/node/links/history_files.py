"""Each link model's window of the past, in a file of its own that is written rarely and off the loop."""

import threading
import time
from collections.abc import Mapping
from pathlib import Path

from wayside_edge.atomic_files import write_atomically
from wayside_edge.detectors.links.live.model import MAX_WINDOW_BYTES, LiveModel
from wayside_edge.detectors.links.panel import Panel
from wayside_edge.errors import InputError
from wayside_edge.models.archive import Archive, blaming, pack_archive, unpack_archive
from wayside_edge.node.health import Problems

FILE_NAME = "link-history-{}.zip"
HISTORY_VERSION = 1
# A power cut loses this much of the past, which detectors take for a gap in the data...
MIN_SAVE_INTERVAL_S = 900.0
# ...or more, if the files are large: an SD card bears 90 MB a day for years.
MAX_BYTES_PER_S = 1000
# Room for the names of the links.
_MAX_FILE_BYTES = 2 * MAX_WINDOW_BYTES


def pack_history(window: Panel) -> bytes:
    manifest = {
        "history_version": HISTORY_VERSION,
        "start_s": window.start_s,
        "interval_s": window.interval_s,
        "links": window.links,
        "columns": list(window.values),
    }
    arrays = {str(number): values for number, values in enumerate(window.values.values())}
    return pack_archive(Archive(manifest, arrays, {}))


def parse_history(data: bytes) -> Panel:
    archive = unpack_archive(data, _MAX_FILE_BYTES)
    manifest = archive.manifest
    if manifest["history_version"] != HISTORY_VERSION:
        raise InputError("it is from a newer Wayside")
    values = {name: archive.arrays[str(number)] for number, name in enumerate(manifest["columns"])}
    return Panel(float(manifest["start_s"]), float(manifest["interval_s"]), tuple(manifest["links"]), values)


class HistoryFiles:
    """Does nothing without a state folder. A failing disk is a problem, never an exception."""

    def __init__(self, folder: Path | None, models: Mapping[str, LiveModel], problems: Problems) -> None:
        self._folder, self._models, self._problems = folder, models, problems
        # A window is replaced and never changed, so the writer needs no copy and no lock.
        self._saved: dict[str, Panel | None] = {}
        self._writer: threading.Thread | None = None
        self._due_s = time.monotonic() + MIN_SAVE_INTERVAL_S

    def load(self, method: str) -> None:
        if self._folder is None or method in self._saved:
            return
        path, self._saved[method] = self._folder / FILE_NAME.format(method), None
        try:
            if path.exists():
                with blaming(path.name):
                    self._models[method].remember(parse_history(path.read_bytes()))
        except (InputError, OSError):
            self._problems.note(f"{path.name} cannot be read: the model starts without its past")

    def save_if_due(self, now_s: float) -> None:
        """`now_s` is monotonic."""
        if now_s >= self._due_s and not (self._writer and self._writer.is_alive()):
            self._due_s = now_s + MIN_SAVE_INTERVAL_S
            self._writer = threading.Thread(target=self._save, daemon=True)
            self._writer.start()

    def close(self) -> None:
        if self._writer is not None:
            self._writer.join()
        self._save()

    def _save(self) -> None:
        written_bytes = 0
        for method, model in list(self._models.items()):
            if self._folder is None or (window := model.window) is None or window is self._saved.get(method):
                continue
            path = self._folder / FILE_NAME.format(method)
            try:
                write_atomically(path, data := pack_history(window))
            except OSError as error:
                self._problems.note(f"cannot save {path.name}: {error.strerror}")
            else:
                self._saved[method] = window
                written_bytes += len(data)
        self._due_s = max(self._due_s, time.monotonic() + written_bytes / MAX_BYTES_PER_S)
