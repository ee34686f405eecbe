import subprocess
import sys

import pytest

from wayside_edge.errors import InputError
from wayside_edge.site import Road, Site
from wayside_tools.files.events import Event, read_events, write_events

SITE = Site("s", tuple(Road(name, 2, 100, ((52, 1), (52.1, 1))) for name in ("main", "-1", "Allée")))
HEADER = "start,end,kind,road,position_m\n"


def read(tmp_path, text):
    (tmp_path / "events.csv").write_text(text, encoding="utf-8")
    return read_events(tmp_path / "events.csv", SITE)


def test_a_log_as_a_person_keeps_it(tmp_path):
    text = (
        "Start;End;Kind;Road;Position (m);Logged by\n1970-01-01T00:01Z;90,5;Transient;Alle\u0301e;1.830;me\n"
    )
    assert read(tmp_path, text) == [Event(60, 90.5, "transient", "Allée", 1830)]


@pytest.mark.parametrize(
    "events",
    [
        [],
        [
            Event(1773475200.1, 1773475800, "precursor", "-1", 1.125, '=HYPERLINK("x")\n', 1773475230, 0),
            Event(0, 0, "transient", "main", 830),
        ],
    ],
)
def test_written_events_read_back_unchanged(tmp_path, events):
    write_events(tmp_path / "events.csv", events)
    assert read_events(tmp_path / "events.csv", SITE) == events
    assert '"=' not in (tmp_path / "events.csv").read_text()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,2,transient,side,5", "road 'side' is not in the site, which has 'main'"),
        ("1,2,crash,main,5", "kind 'crash' must be transient or precursor"),
        ("9,2,transient,main,5", "end is 7 s before start"),
        ("1,,transient,main,5", "end has no value"),
        ("1,2,transient,main,far", "position_m 'far' is not a number"),
    ],
)
def test_a_wrong_row_is_named_by_its_line(tmp_path, row, message):
    with pytest.raises(InputError, match=rf"events\.csv, line 4: {message}"):
        read(tmp_path, f"{HEADER}1,2,transient,main,5\n\n{row}\n")


def test_a_road_in_capitals_and_a_position_with_its_unit(tmp_path):
    assert read(tmp_path, HEADER + "1,2,transient,MAIN,830 m\n") == [Event(1, 2, "transient", "main", 830)]


def test_an_event_beyond_its_road_gets_a_warning(tmp_path, caplog):
    assert len(read(tmp_path, f"{HEADER}1,2,transient,main,11000\n1,2,transient,main,83000\n")) == 2
    [warning] = caplog.messages
    assert warning.endswith("line 3: position_m 83000 is not on its road, which is 11127 m long")


def test_events_need_no_polars():
    check = "import sys, wayside_tools.files.events; print('polars' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "False"
