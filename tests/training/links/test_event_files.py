from datetime import UTC, datetime

import numpy as np
import pytest

from wayside_edge.detectors.links.panel import Panel
from wayside_edge.errors import InputError
from wayside_tools.files.tables import TableOptions
from wayside_training.links.event_files import LoggedEvent, events_from_labels, read_link_events
from wayside_training.links.events import LinkEvent
from wayside_training.links.stations import read_stations

STATIONS = """Fwy,Abs PM,ID,Type
X1-S,4.7,too far down,Mainline
X1-S,4.9,down,Mainline
X1-S,5.0,ramp,On Ramp
X1-S,5.5,up,Mainline
X1-S,6.1,too far up,Mainline
X1-N,4.2,other way,Mainline
"""


@pytest.fixture
def read(tmp_path):
    def read_text(text, **arguments):
        (tmp_path / "events.csv").write_text(text)
        return read_link_events(tmp_path / "events.csv", **arguments)

    return read_text


@pytest.mark.parametrize(
    "text",
    [
        "start,end,link,cause\n600,900,007,crash\n",
        "Road;Start time;Duration (min);Description\n007;1970-01-01 01:10;5;crash\n",
        "date,start,end,duration_s,link,cause\n1.1.1970,1:10,,300,007,crash\n",
    ],
)
def test_spellings_of_an_event(read, text):
    options = TableOptions(zone="Europe/Berlin", header=("time", "count"))
    assert read(text, options=options) == [LoggedEvent(600, 900, ("007",), "crash")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,duration,link\n", "no column named end, duration_s"),
        ("start,end,link\n9,5,a\n", "line 2: ends before it starts"),
        ("start,end,link\n9,,a\n", "line 2: has neither"),
        ("start,end,link\n5,9,\n", "line 2: link is empty"),
        ("start,end,Freeway,Abs PM\n", "--stations"),
    ],
)
def test_a_wrong_event_is_an_error(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_patrol_reports_find_their_stations(read, tmp_path, caplog):
    stations = tmp_path / "stations.csv"
    stations.write_text(STATIONS)
    rows = ["01-02-26 00:00,10,X1-S,5,crash", "01-02-26 00:00,-8,X1-N,5,debris", "01-02-26 00:00,1,,,lost"]
    events = read(
        "Start Time,Duration (mins),Freeway,Abs PM,DESCRIPTION\n" + "\n".join(rows), stations=stations
    )
    start_s = datetime(2026, 1, 2, 8, tzinfo=UTC).timestamp()
    assert events == [
        LoggedEvent(start_s, start_s + 600, ("down", "up"), "crash"),
        LoggedEvent(start_s, start_s, ("other way",), "debris"),
    ]
    assert "left out 1 of 3" in caplog.text
    assert [s.id for s in read_stations(stations)] == [
        "other way",
        "too far up",
        "up",
        "down",
        "too far down",
    ]


def test_runs_of_labels_are_events():
    labels = np.array([[0, 0.5, 1, np.nan, 1], [1, 0.4, 0, 0, 0]]).T
    assert events_from_labels(Panel(600, 60, ("a", "b"), {"p": labels}), "p") == [
        LinkEvent(600, 660, ("b",)),
        LinkEvent(660, 780, ("a",)),
        LinkEvent(840, 900, ("a",)),
    ]
