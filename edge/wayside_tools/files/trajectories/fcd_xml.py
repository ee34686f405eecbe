"""SUMO's floating car data as XML, streamed as the rows of a table."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from wayside_edge.errors import InputError
from wayside_tools.files.tables import Chunk, SkippedRows, TableOptions
from wayside_tools.files.tables.columns import Cells
from wayside_tools.files.tables.values import Converter
from wayside_tools.files.trajectories.fcd import FcdColumns
from wayside_tools.files.xml_files import xml_children, xml_root

# Enough to hide the cost of each NumPy call. Their attributes take some 20 MB.
BLOCK_VEHICLES = 20_000


def read_fcd_xml(path: Path, columns: FcdColumns, skipped: SkippedRows) -> Iterator[Chunk]:
    if (root := xml_root(path)) != "fcd-export":
        raise InputError(f"{path}: is XML of the kind <{root[:40]}>, and not what SUMO's --fcd-output writes")
    converter = Converter(path, columns.wanted, TableOptions(decimal_mark="point"), list, keep_all=False)
    vehicles, count = _vehicles(path, columns), 0
    while block := list(islice(vehicles, BLOCK_VEHICLES)):
        cells = {
            column.name: np.array([vehicle.get(column.name, "") for vehicle in block], dtype=object)
            for column in columns.wanted
        }
        rows = np.arange(len(block)) + count + 1
        count += len(block)
        yield converter.convert(Cells(rows, cells, "<vehicle> number"), skipped)


def _vehicles(path: Path, columns: FcdColumns) -> Iterator[dict[str, str]]:
    for step in xml_children(path):
        time = step.get("time", "")
        for element in step.iter():
            if element.tag == "vehicle":
                element.set("time", time)
                yield element.attrib
            elif element.tag in ("person", "container"):
                columns.others += 1
