"""Map files as bytes, text and XML elements, packed with gzip or bzip2 or not."""

import bz2
import codecs
import io
import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wayside_edge.errors import InputError
from wayside_edge.site.text_encoding import ByteStream, TextLines, open_bytes

# Enough to get past a declaration and the comments in which tools record their settings.
_START_BYTES = 64 * 1024
_BLOCK_CHARS = 64 * 1024
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")


@contextmanager
def open_map(path: Path) -> Iterator[ByteStream]:
    with open_bytes(path) as stream:
        if not re.match(rb"BZh[1-9]", stream.peek(4)):
            yield stream
            return
        try:
            yield io.BufferedReader(bz2.BZ2File(stream))
        except EOFError as error:
            raise InputError(f"{path}: the bzip2 data is cut short") from error


def first_bytes(path: Path) -> bytes:
    with open_map(path) as stream:
        return stream.read(_START_BYTES)


def xml_root(path: Path) -> str:
    """The name of the outermost element."""
    return next((root.tag for _, root in _events(path)), "")


def xml_children(path: Path) -> Iterator[ET.Element]:
    """The root's children, whole and one at a time. Tags have no namespace."""
    root, depth = None, 0
    for event, element in _events(path):
        root = element if root is None else root
        depth += 1 if event == "start" else -1
        if event == "end" and depth == 1:
            yield element
            root.clear()


def _events(path: Path) -> Iterator[tuple[str, ET.Element]]:
    parser: ET.XMLPullParser[ET.Element] = ET.XMLPullParser(("start", "end"))
    with open_map(path) as stream:
        lines = TextLines(stream, path, _code_page(stream.peek(200), path))
        block = "".join(lines.take(_BLOCK_CHARS)).lstrip("\ufeff \t\r\n")
        try:
            while block:
                parser.feed(block)
                for event in parser.read_events():
                    if isinstance(element := event[-1], ET.Element):
                        element.tag = element.tag.rpartition("}")[2]
                        yield str(event[0]), element
                block = "".join(lines.take(_BLOCK_CHARS))
            parser.close()
        except (ET.ParseError, UnicodeError) as error:
            raise InputError(f"{path}: is not valid XML, or is cut short: {error}") from error


def _code_page(start: bytes, path: Path) -> str | None:
    """What the declaration names. Unicode shows in the bytes, whatever an editor left standing there."""
    if not (declared := _DECLARED_ENCODING.match(start)):
        return None
    try:
        name = codecs.lookup(declared[1].decode()).name
    except LookupError as error:
        raise InputError(f"{path}: declares the unknown encoding {declared[1].decode()}") from error
    return None if name.startswith("utf") else name
