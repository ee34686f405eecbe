"""The quick way through CSV as programs write it: ASCII, no quotes, and short decimal numbers."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Floats, Ints
from wayside_tools.files.tables.columns import Texts

# So many digits make an exact float64, and one division then rounds just as float() does.
MAX_DIGITS = 15
_POWERS_OF_TEN = np.array([float(10**power) for power in range(MAX_DIGITS + 1)])
_KEY_BYTES = np.dtype(np.uint64).itemsize


@dataclass(frozen=True)
class PlainBlock:
    """Whole rows of comma-separated cells. `starts` and `ends` are (column, row), and index both forms."""

    text: str
    chars: NDArray[np.uint8]
    starts: Ints
    ends: Ints

    @classmethod
    def split(cls, lines: list[str], width: int) -> Self | None:
        """None unless every line is plain and has this many cells."""
        text = "".join(lines).removesuffix("\n").removesuffix("\r") + "\n"
        if not text.isascii() or '"' in text:
            return None
        text = text.replace("\r\n", "\n") if "\r" in text else text
        chars = np.frombuffer(text.encode(), np.uint8)
        ends = np.flatnonzero((chars == ord(",")) | (chars == ord("\n")))
        if len(ends) != len(lines) * width or (chars[ends[width - 1 :: width]] != ord("\n")).any():
            return None
        starts = np.concatenate([[0], ends[:-1] + 1])
        return cls(text, chars, starts.reshape(-1, width).T.copy(), ends.reshape(-1, width).T.copy())

    def texts(self, column: int) -> Texts:
        starts, ends = self.starts[column], self.ends[column]
        if (ends - starts).max() > _KEY_BYTES:
            return self._cut(starts, ends)
        # Ids repeat, so cut each out once. The comma after a short one pads its key.
        places = np.minimum(starts[:, None] + np.arange(_KEY_BYTES), ends[:, None])
        keys = self.chars.take(places).view(np.uint64).ravel()
        _, rows, codes = np.unique(keys, return_index=True, return_inverse=True)
        return self._cut(starts[rows], ends[rows])[codes]

    def numbers(self, column: int) -> Floats | None:
        """None unless every cell is digits, with at most a minus and a point."""
        negative = self.chars[self.starts[column]] == ord("-")
        lengths = self.ends[column] - self.starts[column] - negative
        if lengths.max() > MAX_DIGITS + 1:
            return None
        # As (place, row), aligned on the cells' right ends.
        places = np.arange(lengths.max(), 0, -1, dtype=np.uint8)[:, None]
        chars, inside = self.chars.take(self.ends[column] - places), places <= lengths.astype(np.uint8)
        point = (chars == ord(".")) & inside
        digits = (chars - ord("0")) * (inside & ~point)
        points = point.sum(axis=0, dtype=np.uint8)
        counts = lengths - points
        if counts.min() < 1 or counts.max() > MAX_DIGITS or points.max() > 1 or digits.max() > 9:
            return None
        whole = np.zeros(len(lengths))
        for digit, shift in zip(digits, 10 - 9 * point.view(np.uint8), strict=True):
            whole *= shift
            whole += digit
        values: Floats = whole / _POWERS_OF_TEN.take((point * (places - 1)).sum(axis=0, dtype=np.uint8))
        return np.where(negative, -values, values)

    def _cut(self, starts: Ints, ends: Ints) -> Texts:
        bounds = zip(starts.tolist(), ends.tolist(), strict=True)
        return np.array([self.text[start:end] for start, end in bounds], dtype=object)
