"""Wayside's recording file: a header, then records that are only ever appended."""

import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from wayside_edge.errors import InputError
from wayside_edge.ingest.formats import MAX_PAYLOAD_BYTES
from wayside_tools.files.recordings.source import Damaged, Message, Source

# The first byte keeps it from passing for text.
MAGIC = b"\x89WAYREC"
VERSION = 1

# Receive time, and the payload's length.
_RECORD = struct.Struct("<dI")
# Of the record before it. A power cut can leave zeros or old data at a file's end.
_CHECKSUM = struct.Struct("<I")


class RecordingWriter:
    """Makes a new file that only its owner can read. A failure to write is an InputError."""

    def __init__(self, path: Path, max_bytes: float) -> None:
        self.messages = 0
        self.size_bytes = 0
        self.full = False
        self._path, self._max_bytes = path, max_bytes
        try:
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        except FileExistsError:
            raise InputError(f"{path}: exists already, and a recording never replaces a file") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be created: {error.strerror}") from error
        self._write(MAGIC + bytes([VERSION]))

    def append(self, messages: list[Message]) -> None:
        """Write those that fit. From the first that does not, the file is full."""
        records, size_bytes = [], self.size_bytes
        for received_s, payload in messages:
            # Enough for a reader to see that it was too large.
            kept = payload[: MAX_PAYLOAD_BYTES + 1]
            record = _RECORD.pack(received_s, len(kept)) + kept
            size_bytes += len(record) + _CHECKSUM.size
            self.full = self.full or size_bytes > self._max_bytes
            if self.full:
                break
            records.append(record + _CHECKSUM.pack(zlib.crc32(record)))
        self._write(b"".join(records))
        self.messages += len(records)

    def close(self) -> None:
        try:
            os.fsync(self._descriptor)
        except OSError as error:
            raise self._unwritable(error) from error
        finally:
            os.close(self._descriptor)

    def _write(self, data: bytes) -> None:
        try:
            while data:
                written = os.write(self._descriptor, data)
                self.size_bytes += written
                data = data[written:]
        except OSError as error:
            raise self._unwritable(error) from error

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(f"{self._path}: cannot be written: {error.strerror}; what it holds can be read")


def read(source: Source) -> Iterator[Message]:
    version = source.read(len(MAGIC) + 1)[-1]
    if version != VERSION:
        raise InputError(f"{source.path}: is a recording of version {version}; this Wayside reads {VERSION}")
    for header in source.headers(_RECORD.size):
        received_s, length = _RECORD.unpack(header)
        payload = source.read(length)
        if source.read(_CHECKSUM.size) != _CHECKSUM.pack(zlib.crc32(header + payload)):
            raise Damaged("damaged")
        yield received_s, payload
