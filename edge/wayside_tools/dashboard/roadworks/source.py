"""A file or URL of roadworks, of which the last good version stays in force."""

import gzip
import hashlib
import io
import json
import logging
import time
import zlib
from contextlib import suppress
from pathlib import Path

from wayside_edge.atomic_files import write_atomically
from wayside_tools.dashboard.http_client import Endpoint, RequestFailed
from wayside_tools.dashboard.roadworks.datex import read_datex
from wayside_tools.dashboard.roadworks.work_zone import BadRoadworks, Reading
from wayside_tools.dashboard.roadworks.wzdx import read_wzdx

log = logging.getLogger(__name__)

# Unpacked. JSON takes about six times its size in memory while it is read.
MAX_BYTES = 50_000_000
_URL_POLL_S, _URL_RETRY_S, _FILE_POLL_S = 60.0, 10.0, 2.0
# Room for a byte-order mark and blank lines.
_START_BYTES = 1024


def read_roadworks(data: bytes) -> Reading:
    """WZDx or DATEX II, gzipped or not. Raises BadRoadworks."""
    if len(data) <= MAX_BYTES and data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise BadRoadworks("is a damaged gzip file") from None
    if len(data) > MAX_BYTES:
        raise BadRoadworks(f"is larger than {MAX_BYTES / 1e6:g} MB")
    start = data[:_START_BYTES].decode(json.detect_encoding(data), errors="ignore").lstrip()
    if not start.startswith(("{", "<")):
        raise BadRoadworks("is neither WZDx (JSON) nor DATEX II (XML)" if start else "is empty")
    reading = read_wzdx(data) if start.startswith("{") else read_datex(data.lstrip())
    if reading.skipped and not reading.zones:
        raise BadRoadworks("has no roadworks with readable coordinates and times")
    return reading


class RoadworksSource:
    def __init__(self, address: str, state_dir: Path | None = None) -> None:
        """Raises InputError for a URL that can never work."""
        self._source = Endpoint(address, "--roadworks") if "://" in address else Path(address)
        self.name = self._source.host if isinstance(self._source, Endpoint) else self._source.name
        self.reading = Reading([])
        # When the reading was last known to be current, and what has been wrong since.
        self.read_s: float | None = None
        self.fault: str | None = None
        self._digest = b""
        self._file_version: object = None
        key = hashlib.sha256(address.encode(errors="replace")).hexdigest()[:12]
        self._copy = None if state_dir is None else state_dir / f"roadworks-{key}.copy"

    @property
    def interval_s(self) -> float:
        if isinstance(self._source, Path):
            return _FILE_POLL_S
        return _URL_POLL_S if self.fault is None else _URL_RETRY_S

    def start(self) -> None:
        """Take up the last good version from before a restart. A file is read at once, as that is quick."""
        if self._copy is not None:
            with suppress(OSError, BadRoadworks):
                self.reading, self.read_s = (
                    read_roadworks(self._copy.read_bytes()),
                    self._copy.stat().st_mtime,
                )
        if isinstance(self._source, Path):
            self.poll()

    def poll(self) -> bool:
        """Returns whether the reading has changed."""
        before, earlier_fault = self.reading, self.fault
        try:
            if (data := self._fetch()) is not None:
                self._take(data)
        except (BadRoadworks, RequestFailed) as error:
            self.fault = str(error)
        except OSError as error:
            self.fault, self._file_version = f"cannot be read ({error.strerror})", None
        if self.fault not in (None, earlier_fault):
            log.warning("roadworks: %s %s", self.name, self.fault)
        return self.reading is not before

    def _fetch(self) -> bytes | None:
        """None for a file that has not changed."""
        if isinstance(self._source, Endpoint):
            return self._source.get(MAX_BYTES)
        status = self._source.stat()
        if (version := (status.st_ino, status.st_size, status.st_mtime_ns)) == self._file_version:
            return None
        self._file_version = version
        with self._source.open("rb") as file:
            return file.read(MAX_BYTES + 1)

    def _take(self, data: bytes) -> None:
        if (digest := hashlib.sha256(data).digest()) != self._digest:
            self.reading, self._digest = read_roadworks(data), digest
            if self._copy is not None:
                try:
                    write_atomically(self._copy, data)
                except OSError as error:
                    log.warning("%s cannot be written: %s", self._copy, error.strerror)
        self.read_s, self.fault = time.time(), None
