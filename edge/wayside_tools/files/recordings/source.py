"""What the readers of recordings and captures share: whole pieces of a file, and what was wrong with it."""

import gzip
import io
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

# Receive time in Unix seconds, and payload.
Message: TypeAlias = tuple[float, bytes]

# Far beyond any frame or payload. A longer claim is damage, and must not be allocated.
_MAX_PIECE_BYTES = 16 * 1024 * 1024


class Damaged(Exception):
    """Nothing from here on can be read. What came before stands."""


class Source:
    def __init__(self, stream: io.BufferedReader | gzip.GzipFile, path: Path) -> None:
        self.path = path
        # Where the record being read began.
        self.record_start = 0
        # The link types of frames that were passed over.
        self.unread_links: set[int] = set()
        self._stream = stream

    def headers(self, size: int) -> Iterator[bytes]:
        """The first bytes of each record, until the file ends. The caller reads the rest."""
        while True:
            self.record_start = self._stream.tell()
            if not self._stream.peek(1):
                return
            yield self.read(size)

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_PIECE_BYTES:
            raise Damaged("damaged")
        piece = self._stream.read(size)
        if len(piece) < size:
            raise Damaged("cut off")
        return piece
