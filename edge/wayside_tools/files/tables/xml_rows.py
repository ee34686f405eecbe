"""XML as a table, as SUMO's detectors write it: a row is an innermost element and its parents' attributes."""

import xml.etree.ElementTree as ET
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from wayside_edge.site.text_encoding import ByteStream
from wayside_tools.files.tables.columns import Cells, Column
from wayside_tools.files.tables.headers import MAX_TITLE_LINES, Header, NoHeaderError
from wayside_tools.files.tables.options import TableOptions
from wayside_tools.files.xml_files import stream_children

# Enough to hide the cost of each NumPy call. Their attributes take some 20 MB.
BLOCK_ROWS = 20_000


class XmlRows:
    def __init__(
        self, stream: ByteStream, path: Path, known: Sequence[Column], options: TableOptions
    ) -> None:
        rows = (row for child in stream_children(stream, path) for row in _rows(child) if row)
        first = list(islice(rows, BLOCK_ROWS))
        self._attributes = tuple(dict.fromkeys(chain.from_iterable(first)))
        if not self._attributes:
            raise NoHeaderError(f"{path}: is XML whose elements have no attributes: save the table as CSV")
        self._rows = chain(first, rows)
        top = [[row.get(name, "") for name in self._attributes] for row in first[:MAX_TITLE_LINES]]
        self.header = Header(self._attributes, str(path), first_rows=top)

    def cells(self, columns: Sequence[Column]) -> Iterator[Cells]:
        attributes = {name: self._attributes[index] for name, index in self.header.locate(columns).items()}
        count = 0
        while block := list(islice(self._rows, BLOCK_ROWS)):
            cells = {
                name: np.array([row.get(attribute, "") for row in block], dtype=object)
                for name, attribute in attributes.items()
            }
            yield Cells(np.arange(len(block)) + count + 1, cells, "element")
            count += len(block)


def _rows(top: ET.Element) -> Iterator[dict[str, str]]:
    pending = [(top, dict[str, str]())]
    while pending:
        element, inherited = pending.pop()
        row = inherited | element.attrib
        pending += [(child, row) for child in reversed(element)]
        if not len(element):
            yield row
