import gzip
from datetime import UTC, date, datetime, time

import numpy as np
import pytest

from wayside_edge.errors import InputError
from wayside_tools.files.tables import Column, Kind, TableOptions, open_table, read_table

openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("python_calamine")

COLUMNS = (
    Column("time", Kind.TIME, dates=("date",)),
    Column("link", Kind.TEXT),
    Column("speed_kmh", Kind.NUMBER),
)
HEADER = ["time", "link", "speed_kmh"]
MIDNIGHT_S = datetime(2026, 3, 14, tzinfo=UTC).timestamp()


@pytest.fixture
def save(tmp_path):
    def save_sheets(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save_sheets


def read(path, **options):
    [chunk] = read_table(path, COLUMNS, options=TableOptions(zone="UTC", **options))
    return chunk


@pytest.mark.parametrize("packed", [False, True])
def test_cells_keep_their_meaning_below_a_title(save, packed):
    rows = [
        HEADER,
        [date(2026, 3, 14), 1202078, 1.125],
        [],
        [datetime(2026, 3, 14, 0, 4, 59, 998_000), "007", "n/a"],
        ["14.03.2026 00:10", 1.5, "2,5"],
    ]
    path = save(about=[["made by", "us"]], data=[[], [None, "Speeds"], *([None, *row] for row in rows)])
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    chunk = read(path)
    assert chunk.rows.tolist() == [4, 6, 7]
    assert (chunk.numbers["time"] - MIDNIGHT_S).tolist() == [0, 300, 600]
    assert chunk.texts["link"].tolist() == ["1202078", "007", "1.5"]
    np.testing.assert_array_equal(chunk.numbers["speed_kmh"], [1.125, np.nan, 2.5])
    with open_table(path, COLUMNS) as table:
        assert ["".join(row) for row in table.header.notes] == ["Speeds", "made byus"]


def test_date_cells_and_time_cells_are_joined(save):
    rows = [[date(2026, 3, 14), clock, "a", 1] for clock in (time(0, 0), time(8, 15))]
    assert (read(save(data=[["date", *HEADER], *rows])).numbers["time"] - MIDNIGHT_S).tolist() == [0, 29_700]


def test_sheets_that_both_fit_need_a_choice(save):
    path = save(March=[HEADER, [0, "a", 1]], April=[HEADER, [0, "b", 2]])
    with pytest.raises(InputError, match="'March', 'April' all fit: set WAYSIDE_SHEET"):
        read(path)
    assert read(path, sheet="april").texts["link"].tolist() == ["b"]
    with pytest.raises(InputError, match="no sheet named 'May'"):
        read(path, sheet="May")


def test_a_sheet_without_a_header(save):
    path = save(data=[[60, "a", 1]])
    with pytest.raises(InputError, match="has no header"):
        read(path)
    assert read(path, header=tuple(HEADER)).numbers["time"].tolist() == [60]


def test_a_wrong_cell_and_a_cut_file_are_named(save):
    path = save(data=[HEADER, [0, "a", 1], [0, "a", "fast"]])
    with pytest.raises(InputError, match="row 3: speed_kmh 'fast' is not a number"):
        read(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read(path)
