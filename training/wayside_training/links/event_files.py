"""Known incidents on links, from a table of events, a column of labels, or a PeMS incident export."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wayside_edge.detectors.links.panel import Panel
from wayside_edge.errors import InputError
from wayside_tools.files.link_data.agencies import PEMS_DATE_ORDER, PEMS_ZONE
from wayside_tools.files.link_data.columns import LIKELY_LINK_NAMES, LINK_NAMES, link_id
from wayside_tools.files.tables import Chunk, Column, Kind, Table, TableOptions, open_table
from wayside_tools.files.tables.headers import DATE_NAMES
from wayside_tools.files.tables.options import NO_OPTIONS
from wayside_training.links.events import LinkEvent
from wayside_training.links.matching import find_spells
from wayside_training.links.stations import Station, read_stations, stations_near

log = logging.getLogger(__name__)

# Most of those who labelled an interval, or a 1.
LABEL_THRESHOLD = 0.5

_START = Column("start", Kind.TIME, aliases=("start_time", "start_s"), dates=("start_date", *DATE_NAMES))
_END = Column("end", Kind.TIME, False, ("end_time", "end_s"), dates=("end_date", "start_date", *DATE_NAMES))
_DURATIONS_S = {
    Column("duration_s", Kind.NUMBER, False, ("duration_sec", "duration_seconds")): 1,
    Column("duration_min", Kind.NUMBER, False, ("duration_mins", "duration_minutes")): 60,
    Column("duration_h", Kind.NUMBER, False, ("duration_hours",)): 3600,
}
_LINK = Column("link", Kind.TEXT, aliases=("road", *LINK_NAMES, *LIKELY_LINK_NAMES[:-1]))
_DESCRIPTION = Column("description", Kind.TEXT, False, ("cause",))
_FREEWAY, _POSTMILE = Column("Freeway", Kind.TEXT), Column("Abs PM", Kind.NUMBER)


@dataclass(frozen=True)
class LoggedEvent(LinkEvent):
    # What the file calls it, such as "1182-Trfc Collision-No Inj".
    description: str = ""


def read_link_events(
    path: Path, options: TableOptions = NO_OPTIONS, stations: Path | None = None
) -> list[LoggedEvent]:
    """The events in the file's order. A PeMS incident export needs the export of `stations` too.

    `options` may be those of the link data: what describes only that data's own files is not applied.
    """
    options = replace(options, header=(), sheet=None, missing=())
    columns = [_START, _END, *_DURATIONS_S, _DESCRIPTION]
    with open_table(path, [_START, _END, _LINK, *_DURATIONS_S], options) as table:
        header = table.header
        if header.locate([_END, *_DURATIONS_S]) == {}:
            raise InputError(
                f"{header.place}: no column named end, duration_s, duration_min or duration_h; "
                + header.describe()
            )
        is_pems = header.find(_FREEWAY.name) and header.find(_POSTMILE.name) and not header.find(_LINK.name)
        if not is_pems:
            return [event for chunk in table.chunks([*columns, _LINK]) for event in _events(path, chunk)]
        if stations is None:
            raise InputError(f"{path}: is a PeMS incident export, so it needs the stations too (--stations)")
        return _pems_events(table, columns, read_stations(stations, options))


def events_from_labels(panel: Panel, column: str) -> list[LinkEvent]:
    """One event for each unbroken run of a link's steps whose label reaches LABEL_THRESHOLD, by start."""
    if column not in panel.values:
        raise InputError(f"the link data has no column named {column}")
    spells = find_spells(panel.values[column] >= LABEL_THRESHOLD)
    bounds_s = (panel.start_s + panel.interval_s * np.arange(len(panel) + 1)).tolist()
    return [
        LinkEvent(bounds_s[first], bounds_s[stop], (panel.links[link],))
        for first, link, stop in sorted(
            zip(spells.first.tolist(), spells.link.tolist(), spells.stop.tolist(), strict=True)
        )
    ]


def _events(path: Path, chunk: Chunk) -> Iterator[LoggedEvent]:
    """A wrong row is an error, because leaving it out would change the scores."""
    for index, (start_s, end_s) in enumerate(_spans(chunk)):
        link = link_id(chunk.texts[_LINK.name][index])
        faults = {
            "start is empty": np.isnan(start_s),
            "has neither an end nor a duration": np.isnan(end_s),
            "ends before it starts": end_s < start_s,
            "link is empty": not link,
        }
        if fault := next((fault for fault, holds in faults.items() if holds), None):
            raise InputError(f"{path}, {chunk.place(index)}: {fault}")
        yield LoggedEvent(start_s, end_s, (link,), chunk.texts[_DESCRIPTION.name][index])


def _pems_events(table: Table, columns: list[Column], stations: Sequence[Station]) -> list[LoggedEvent]:
    """The patrol's log is taken as it is: a report that was closed at once, or never, has no duration."""
    table.options = replace(
        table.options, zone=table.options.zone or PEMS_ZONE, usual_date_order=PEMS_DATE_ORDER
    )
    events, unplaced = [], []
    for chunk in table.chunks([*columns, _FREEWAY, _POSTMILE]):
        for index, (start_s, end_s) in enumerate(_spans(chunk)):
            links = stations_near(
                stations, chunk.texts[_FREEWAY.name][index], chunk.numbers[_POSTMILE.name][index]
            )
            if links and np.isfinite(start_s):
                description = chunk.texts[_DESCRIPTION.name][index]
                events.append(LoggedEvent(start_s, float(np.fmax(start_s, end_s)), links, description))
            else:
                unplaced.append(chunk.place(index))
    if unplaced:
        message = "%s: left out %d of %d reports that have no time or no station nearby; the first is %s"
        log.warning(message, table.path, len(unplaced), len(unplaced) + len(events), unplaced[0])
    return events


def _spans(chunk: Chunk) -> Iterator[tuple[float, float]]:
    start_s, end_s = chunk.numbers[_START.name], chunk.numbers[_END.name]
    # An event that runs into the repeated hour may seem to end before it starts.
    shift_s = np.maximum(chunk.clock_shifts_s.get(_END.name, 0.0), 0)
    end_s = np.where(end_s < start_s, end_s + shift_s, end_s)
    for column, unit_s in _DURATIONS_S.items():
        end_s = np.where(np.isnan(end_s), start_s + unit_s * chunk.numbers[column.name], end_s)
    return zip(start_s.tolist(), end_s.tolist(), strict=True)
