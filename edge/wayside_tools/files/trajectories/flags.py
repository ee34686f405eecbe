"""The optional `flags` column: words such as `hazard disabled`."""

import logging
import re
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Ints
from wayside_edge.ingest.reports import FLAG_WORDS, FLAGS_DTYPE, flags_named
from wayside_tools.files.tables import Chunk
from wayside_tools.files.tables.columns import factorize

log = logging.getLogger(__name__)

# How R, pandas and databases write an empty cell.
_NO_FLAGS = ("na", "nan", "none", "null", "0")


class FlagsColumn:
    """An unknown word loses only itself, with one warning for the file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._warned = False

    def read(self, chunk: Chunk) -> Ints:
        flags = np.zeros(len(chunk), FLAGS_DTYPE)
        if (cells := chunk.texts.get("flags")) is not None:
            rows = np.flatnonzero(cells != "")
            texts, codes = factorize(cells[rows])
            flags[rows] = np.array([self._bits(text) for text in texts], FLAGS_DTYPE)[codes]
        return flags

    def _bits(self, text: str) -> int:
        words = re.findall(r"\w+", text.lower())
        unknown = [word for word in words if word not in FLAG_WORDS and word not in _NO_FLAGS]
        if unknown and not self._warned:
            self._warned = True
            known = ", ".join(FLAG_WORDS)
            log.warning("%s: ignored unknown flags, such as %.40r. Known: %s", self._path, unknown[0], known)
        return flags_named(words)
