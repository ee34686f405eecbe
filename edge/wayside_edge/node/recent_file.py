"""The last minutes' evidence, saved with every tick so that a restart does not delay an alert.

The file is overwritten in place and never synced. That outlasts a kill, while the kernel writes it to flash
only about twice a minute. A power cut can leave it old or torn, and a torn one is passed over.
"""

import os
import zlib
from pathlib import Path
from typing import Any

import msgpack

from wayside_edge.node.health import Problems

FILE_NAME = "recent"
FORMAT_VERSION = 1
# Some 10 kB a kilometre, for more road than one node can watch.
_MAX_BYTES = 16 << 20


class RecentFile:
    def __init__(self, folder: Path, layout: str, problems: Problems) -> None:
        """What was written for another `layout` of the roads is passed over."""
        self._path, self._problems = folder / FILE_NAME, problems
        self._seed = zlib.crc32(f"{FORMAT_VERSION} {layout}".encode())

    def read(self) -> dict[str, Any]:
        try:
            with self._path.open("rb") as file:
                size_bytes, crc32 = int.from_bytes(file.read(4)), int.from_bytes(file.read(4))
                body = file.read(min(size_bytes, _MAX_BYTES))
            is_sound = zlib.crc32(body, self._seed) == crc32
            return dict(msgpack.unpackb(body, strict_map_key=False)) if is_sound else {}
        except (OSError, ValueError, TypeError):
            return {}

    def write(self, state: dict[str, Any]) -> None:
        body = msgpack.packb(state)
        try:
            # Truncating it would make ext4 write it out at once.
            with os.fdopen(os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644), "wb") as file:
                file.write(len(body).to_bytes(4) + zlib.crc32(body, self._seed).to_bytes(4) + body)
        except OSError as error:
            self._problems.note(f"cannot save the recent evidence: {error.strerror}")
