"""Reading contexts, and the encodings of the paper's Table 1."""

from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pytest

from support.link_traffic import commuter_panel
from wayside_edge.errors import InputError
from wayside_training.links.contexts import Context, Occurrence
from wayside_training.links.contexts.days_off import holiday_contexts
from wayside_training.links.contexts.encoding import schedule_of
from wayside_training.links.contexts.files import gather_contexts
from wayside_training.links.contexts.public_holidays import public_holidays
from wayside_training.links.methods.rcid.timetable import Timetable

ZONE = "Europe/London"
moment = datetime.fromisoformat


def day_of(text):
    return (date.fromisoformat(text) - date(1970, 1, 1)).days


def occurrence(*texts):
    return Occurrence(*map(moment, texts))


def encode(occurrences, *texts):
    local_s = np.array([moment(text).replace(tzinfo=UTC).timestamp() for text in texts])
    return schedule_of(Context("x", occurrences), ZONE).encode(local_s)[0].tolist()


def read(tmp_path, name, text, encoding="utf-8"):
    """Each context's starts and ends on the wall clock."""
    (path := tmp_path / name).write_text(text, encoding=encoding)
    contexts = gather_contexts([path], date(2026, 1, 1), date(2027, 1, 1), ZONE)
    return {
        schedule.name: [
            "{:%m-%d %H:%M} to {:%m-%d %H:%M}".format(*(datetime.fromtimestamp(s, UTC) for s in times_s))
            for times_s in zip(schedule.start_s, schedule.end_s, strict=True)
        ]
        for schedule in (schedule_of(context, ZONE) for context in contexts)
    }


def calendar(*events):
    body = "".join(f"BEGIN:VEVENT\n{event}\nEND:VEVENT\n" for event in events)
    return f"BEGIN:VCALENDAR\nVERSION:2.0\nX-WR-CALNAME:Saints\n{body}END:VCALENDAR\n"


def test_a_single_day_event_counts_down_to_its_start():
    times = ("2026-03-06 23:00", "2026-03-07 09:00", "2026-03-07 18:00", "2026-03-08 00:00")
    assert encode([occurrence("2026-03-07 15:00")], *times) == [100, 0.25, -0.125, 100]
    late = [occurrence("2026-03-07 21:00", "2026-03-07 23:00")]
    assert encode(late, "2026-03-08 00:00", "2026-03-08 02:00") == [-0.125, 100]
    two = [occurrence("2026-03-07 09:00"), occurrence("2026-03-07 18:00")]
    assert encode(two, "2026-03-07 12:00", "2026-03-07 15:00") == [-0.125, 0.125]


def test_a_longer_event_counts_down_to_its_end_or_its_reference():
    times = ("2026-12-23 12:00", "2026-12-24 12:00", "2026-12-27 06:00", "2026-12-29 00:00")
    assert encode([occurrence("2026-12-24", "2026-12-29")], *times) == [0, 4.5, 1.75, 0]
    assert encode([occurrence("2026-12-24", "2026-12-29", "2026-12-25")], *times) == [100, 0.5, -2.25, 100]


def test_the_weekday_is_seven_during_an_event_with_a_reference():
    fair = occurrence("2026-03-04", "2026-03-06", "2026-03-05")
    schedules = [schedule_of(Context("x", [each]), ZONE) for each in (fair, replace(fair, reference=None))]
    timetable = Timetable(commuter_panel(7, 1800.0), day_of("2026-03-09"), schedules)
    assert timetable.features([0])[::48, 1].tolist() == [0, 1, 7, 7, 4, 5, 6]
    assert timetable.features([1])[::48, 1].tolist() == [0, 1, 2, 3, 4, 5, 6]
    assert timetable.features([])[17, 0] == 8.5


def test_public_holidays_of_a_region():
    found = public_holidays("us-mn", day_of("2026-11-11"), day_of("2026-12-25"))
    assert found[day_of("2026-11-11")] == "Veterans Day"
    assert found[day_of("2026-11-26")] == "Thanksgiving Day"
    assert day_of("2026-12-25") not in found
    for region, cause in [("XX", "no such country"), ("GB-XX", "ENG, NIR, SCT, WLS")]:
        with pytest.raises(InputError, match=cause):
            public_holidays(region, 0, 1)


def test_holidays_make_easter_and_christmas():
    found = {
        c.name: c.occurrences for c in holiday_contexts("GB-ENG", day_of("2026-02-01"), day_of("2027-01-01"))
    }
    assert occurrence("2026-04-03", "2026-04-07") in found["a long weekend"]
    assert found["the Christmas season"] == [occurrence("2026-12-24", "2027-01-04", "2026-12-25")]
    assert found["Boxing Day"] == [
        occurrence("2026-12-26", "2026-12-27"),
        occurrence("2026-12-28", "2026-12-29"),
    ]


def test_a_table(tmp_path):
    text = (
        "Name;Start;End\nthe match;2026-07-04 15:00;2026-07-04 17:00\nThe  Match;2026-07-11T14:00Z;\n"
        "the fair;2026-08-20;2026-08-23\n;2026-09-01;\n"
    )
    assert read(tmp_path, "market.csv", text) == {
        "the match": ["07-04 15:00 to 07-04 17:00", "07-11 15:00 to 07-11 15:00"],
        "the fair": ["08-20 00:00 to 08-24 00:00"],
        "market": ["09-01 00:00 to 09-02 00:00"],
    }


def test_a_table_with_the_date_in_its_own_column(tmp_path):
    text = "date,start,end\n2026-07-04,15:00,17:00\n"
    assert read(tmp_path, "cup.csv", text) == {"cup": ["07-04 15:00 to 07-04 17:00"]}
    assert read(tmp_path, "fair.csv", "date\n2026-08-20\n") == {"fair": ["08-20 00:00 to 08-21 00:00"]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_calendar_with_recurrence_zones_and_whole_days(tmp_path, encoding):
    text = calendar(
        "UID:1\nSUMMARY:Training\nCATEGORIES:Fußball\nDTSTART;TZID=Europe/Berlin:20260321T190000\n"
        "DURATION:PT2H\nRRULE:FREQ=WEEKLY;COUNT=4\nEXDATE;TZID=Europe/Berlin:20260328T190000",
        "UID:1\nSUMMARY:Training\nCATEGORIES:Fußball\nRECURRENCE-ID;TZID=Europe/Berlin:20260411T190000\n"
        "DTSTART:20260412T100000Z\nDTEND:20260412T120000Z",
        "SUMMARY:Fair\nDTSTART;VALUE=DATE:20260820\nDTEND;VALUE=DATE:20260823",
        "SUMMARY:Parade\nDTSTART;VALUE=DATE:20260820",
        "SUMMARY:Parade\nDTSTART:20260901T100000\nSTATUS:CANCELLED",
    )
    assert read(tmp_path, "club.ics", text, encoding) == {
        "Fußball": ["03-21 18:00 to 03-21 20:00", "04-04 18:00 to 04-04 20:00", "04-12 11:00 to 04-12 13:00"],
        "Saints": ["08-20 00:00 to 08-21 00:00", "08-20 00:00 to 08-23 00:00"],
        "Fair": ["08-20 00:00 to 08-23 00:00"],
        "Parade": ["08-20 00:00 to 08-21 00:00"],
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,start,end\nx,2026-07-04 15:00,2026-07-04 14:00\n", "line 2: end 2026-07-04 14:00 is before"),
        ("name,start\nx,\n", "line 2: start is empty"),
        ("name,start\nx,soon\n", "line 2: start 'soon' is not a date"),
        ("name,when\nx,2026-07-04\n", "no column named start"),
        ("name,start\n", "no contexts"),
        (calendar("SUMMARY:x"), "event 1 .'x'.: has no DTSTART"),
        (calendar("DTSTART:20260704T150000\nDTEND:later"), "event 1 .*DTEND cannot be read"),
        (calendar("DTSTART;TZID=Atlantis:20260704T150000"), "'Atlantis' is not known"),
        (calendar("DTSTART:20260704T150000")[:-30], "cut short"),
    ],
)
def test_bad_files_are_named_with_place_and_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"bad.txt.*{cause}"):
        read(tmp_path, "bad.txt", text)


def test_a_name_is_one_printable_line():
    assert Context("{0} %s\n\x1b[2J cup", []).label == "{0} %s [2J cup"
