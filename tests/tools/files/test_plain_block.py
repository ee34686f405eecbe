"""The quick way through CSV gives what Python's own parser gives, or gives up."""

import numpy as np
import pytest

from wayside_tools.files.tables.plain_block import PlainBlock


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
