"""XML a few elements at a time, and the packed files that it and maps come in: gzip, bzip2 and KMZ."""

import bz2
import codecs
import io
import re
import xml.etree.ElementTree as ET
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wayside_edge.errors import InputError
from wayside_edge.site.text_encoding import ByteStream, TextLines, open_bytes

# Enough to get past a declaration and the comments in which tools record their settings.
_START_BYTES = 64 * 1024
_BLOCK_CHARS = 64 * 1024
# It is unpacked in memory.
MAX_KML_BYTES = 256 << 20
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
# After any byte-order mark and white space, once the zeros of UTF-16 are gone.
_XML_START = re.compile(rb"[\xef\xbb\xbf\xff\xfe\s]*<(\?xml|!--|[\w:-]+(\s+[\w:]+=|>\s*<))")


@contextmanager
def open_packed(path: Path) -> Iterator[ByteStream]:
    with open_bytes(path) as stream:
        if stream.peek(4).startswith(b"PK\x03\x04") and (kml := _packed_kml(path)):
            yield io.BufferedReader(io.BytesIO(kml))
            return
        if not re.match(rb"BZh[1-9]", stream.peek(4)):
            yield stream
            return
        try:
            yield io.BufferedReader(bz2.BZ2File(stream))
        except EOFError as error:
            raise InputError(f"{path}: the bzip2 data is cut short") from error


def _packed_kml(path: Path) -> bytes:
    """The first KML file in a zip archive, if it has one."""
    if not zipfile.is_zipfile(path):
        return b""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [one for one in archive.infolist() if one.filename.lower().endswith(".kml")]
            if members and members[0].file_size > MAX_KML_BYTES:
                raise InputError(f"{path}: its KML has over {MAX_KML_BYTES >> 20} MiB: unpack it")
            return archive.read(members[0]) if members else b""
    except (zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{path}: cannot be unpacked: {error}") from error


def starts_like_xml(stream: ByteStream) -> bool:
    return _XML_START.match(stream.peek(1024)[:1024].replace(b"\0", b"")) is not None


def first_bytes(path: Path) -> bytes:
    with open_packed(path) as stream:
        return stream.read(_START_BYTES)


def xml_root(path: Path) -> str:
    """The name of the outermost element."""
    with open_packed(path) as stream:
        return next((root.tag for _, root in _events(stream, path)), "")


def xml_children(path: Path) -> Iterator[ET.Element]:
    """The root's children, whole and one at a time. Tags have no namespace."""
    with open_packed(path) as stream:
        yield from stream_children(stream, path)


def stream_children(stream: ByteStream, path: Path) -> Iterator[ET.Element]:
    root, depth = None, 0
    for event, element in _events(stream, path):
        root = element if root is None else root
        depth += 1 if event == "start" else -1
        if event == "end" and depth == 1:
            yield element
            root.clear()


def _events(stream: ByteStream, path: Path) -> Iterator[tuple[str, ET.Element]]:
    parser: ET.XMLPullParser[ET.Element] = ET.XMLPullParser(("start", "end"))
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
