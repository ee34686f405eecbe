"""Bytes to text, whichever program saved them."""

import codecs
import gzip
import io
import logging
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from wayside_edge.errors import InputError

log = logging.getLogger(__name__)

ByteStream: TypeAlias = io.BufferedReader | gzip.GzipFile

_VARIABLE = "WAYSIDE_ENCODING"
# UTF-32 comes first, because its little-endian mark starts like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Python's surrogateescape handler turns each byte that is not UTF-8 into one of these.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


@contextmanager
def open_bytes(path: Path) -> Iterator[ByteStream]:
    """Open a file, unpacking gzip. A failure to read, then or later, becomes an InputError."""
    try:
        with path.open("rb") as file:
            if file.peek(2).startswith(b"\x1f\x8b"):
                with gzip.GzipFile(fileobj=file) as unpacked:
                    yield unpacked
            else:
                yield file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip data is cut short or damaged ({error})") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error


class _BorrowedText(io.TextIOWrapper):
    def close(self) -> None:
        """Leave the stream to whoever opened it."""


class TextLines:
    """The lines of a file with their line ends, counted as they are taken."""

    def __init__(
        self, stream: ByteStream, path: Path, encoding: str | None = None, setting: str = _VARIABLE
    ) -> None:
        """`setting` is what messages call the means of stating the encoding."""
        self.taken = 0
        self._path = path
        self._warned = False
        self._setting = setting
        self._encoding = _marked_encoding(stream.peek(4)) or encoding or os.environ.get(_VARIABLE) or "utf-8"
        try:
            self._text = _BorrowedText(stream, self._encoding, errors="surrogateescape", newline="")
        except LookupError as error:
            raise InputError(f"{self._setting}={self._encoding} is not a known encoding") from error

    def take(self, chars: int = -1) -> list[str]:
        """Whole lines up to about this many characters, or all. None are left when the list is empty."""
        try:
            lines = self._text.readlines(chars)
        except UnicodeError as error:
            raise InputError(f"{self._path}: is not valid {self._encoding} text ({error})") from error
        if not all(map(str.isascii, lines)):
            lines = [self._mend(line, number) for number, line in enumerate(lines, self.taken + 1)]
        self.taken += len(lines)
        return lines

    def _mend(self, line: str, number: int) -> str:
        if not _STRAY_BYTE.search(line):
            return line
        if not self._warned:
            self._warned = True
            log.warning(
                "%s, line %d: is not %s, so it is read as Windows-1252. For another code page, "
                "set %s (to cp1251 or gbk, for example) or save the file as UTF-8",
                *(self._path, number, self._encoding.removesuffix("-sig").upper(), self._setting),
            )
        return _STRAY_BYTE.sub(_as_windows_1252, line)


def _as_windows_1252(stray: re.Match[str]) -> str:
    byte = stray[0].encode("ascii", "surrogateescape")
    # The five bytes that the code page leaves undefined must stay distinct too.
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1")


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero half of each ASCII character.
    zeros = [byte == 0 for byte in start[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    if zeros == [True, False, True, False]:
        return "utf-16-be"
    return None
