"""Whatever is done to a good input, each decoder reads it or refuses it in its own way."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.decoders import DECODERS

NUMBERS = [
    b"0",
    b"-1",
    b"1e308",
    b"1e-320",
    b"nan",
    b"NaN",
    b"inf",
    b"9" * 400,
    b"true",
    b"[]",
    b'""',
    b"0.5",
]
# Each of these inputs costs a model's self-test or a database.
EXAMPLES = {"bundle": 25, "manifest": 40, "state": 25, "message": 400, "link records": 250}


@st.composite
def changed(draw, samples):
    data = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 3))):
        numbers = [match.span() for match in re.finditer(rb"-?\d[\d.]*", data[:2000])]
        if numbers and draw(st.booleans()):
            (start, end), new = draw(st.sampled_from(numbers)), draw(st.sampled_from(NUMBERS))
        else:
            start, new = draw(st.integers(0, len(data))), draw(st.binary(max_size=4))
            end = start + draw(st.sampled_from([len(new), len(new), 0, 1, len(data)]))
        data = data[:start] + new + data[end:]
    return data


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", DECODERS)
@pytest.mark.slow
def test_any_change_is_read_or_refused(name):
    check, samples = DECODERS[name][0], DECODERS[name][1]()
    for sample in samples:
        check(sample)

    @settings(derandomize=True, database=None, deadline=None, max_examples=EXAMPLES.get(name, 80))
    @given(changed(samples))
    def holds(data):
        check(data)

    holds()
