"""The quick ways, a block of ticks or of CSV at a time, give what the plain ways give."""

import numpy as np
import pytest

from support.traffic import START_S, drive, straight_site
from wayside_edge.traffic import tracks
from wayside_edge.traffic.fixes import ROAD_STRIDE_M, pack, unpack
from wayside_edge.traffic.monitor import Monitor
from wayside_tools.files.tables.plain_block import PlainBlock


def test_packed_fixes_keep_their_road_flags_and_precision():
    fixes = np.array(
        [
            [2**24 - 1, START_S + 4.321, 3 * ROAD_STRIDE_M - 45.678, 61.543, -3.21, 27.77, 1, 0],
            [0, START_S, 1234.567, 16.345, 1.75, 0.0, 0, 1],
        ]
    ).T
    tick = round(START_S / 5)
    np.testing.assert_allclose(unpack(pack(fixes, tick), tick), fixes, rtol=0, atol=1e-4)


def test_late_reports_count_the_same_in_packed_ticks(monkeypatch):
    reports = drive(duration_s=120)
    late = reports.vehicle % 4 == 0

    def windows():
        monitor = Monitor(straight_site())
        for part, now_s in ((reports[~late], START_S + 120), (reports[late], START_S + 125)):
            monitor.add(part)
            list(monitor.ticks(now_s))
        return monitor.history.windows

    exact = windows()
    monkeypatch.setattr(tracks, "MIN_PACKED_FIXES", 1)
    rounded = windows()
    assert not np.array_equal(rounded, exact)
    np.testing.assert_allclose(rounded, exact, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_plain_cells_read_exactly_as_python_reads_them(line_end):
    rng = np.random.default_rng(0)
    numbers = [f"{rng.normal() * 10.0 ** rng.integers(6):.{rng.integers(10)}f}" for _ in range(2000)]
    numbers += ["-0.0", ".5", "-.5", "5.", "007", "999999999999999", ".999999999999999"]
    ids = [str(rng.choice(["", "v1", "v1 ", "v10", "12345678", "12345679"])) for _ in numbers]
    lines = [f"{who},{number},long id {who}{line_end}" for who, number in zip(ids, numbers, strict=True)]
    block = PlainBlock.split([*lines[:-1], lines[-1].rstrip("\r\n")], 3)
    assert block.numbers(1).tobytes() == np.array([float(number) for number in numbers]).tobytes()
    assert block.texts(0).tolist() == ids
    assert block.texts(2).tolist() == [f"long id {who}" for who in ids]


@pytest.mark.parametrize(
    "cell", ["", "-", ".", "1.2.3", "1-2", "--1", "1e3", " 1", "nan", "9007199254740993"]
)
def test_other_numbers_are_left_to_the_general_reader(cell):
    assert PlainBlock.split(["a,1.5\n", f"b,{cell}\n"], 2).numbers(1) is None


@pytest.mark.parametrize(
    "lines",
    [["1,2,3\n", "4\n"], ["1,2\n", "\n"], ['1,"2"\n'], ["1,é\n"], ["1,2\r", "3,4\r"], ["1\r", ",2,3,4\n"]],
)
def test_irregular_lines_are_left_to_the_general_reader(lines):
    assert PlainBlock.split(lines, 2) is None
