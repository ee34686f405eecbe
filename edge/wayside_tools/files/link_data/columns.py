"""Which columns of one file hold its times and its links, and what else is read from it."""

import re
from dataclasses import dataclass
from pathlib import Path

from wayside_edge.detectors.links.panel import QUANTITIES
from wayside_edge.errors import InputError
from wayside_tools.files.link_data.agencies import (
    NATIONAL_HIGHWAYS_COLUMNS,
    OBSERVED_COLUMNS,
    PEMS_TIME_COLUMNS,
    FileFormat,
)
from wayside_tools.files.link_data.findings import Findings
from wayside_tools.files.link_data.measures import (
    Measure,
    NotLinkDataError,
    find_measures,
    find_series,
    holds,
    named_column,
)
from wayside_tools.files.link_data.options import LinkFormat
from wayside_tools.files.link_data.travel_times import LENGTHS_KM, TRAVEL_TIME, find_length
from wayside_tools.files.link_data.units import KNOWN_QUANTITIES, Unit
from wayside_tools.files.tables import Column, Header, Kind
from wayside_tools.files.tables.headers import CLOCK_NAMES, DATE_NAMES, TIME_NAMES
from wayside_tools.files.tables.split_times import has_time_of_day

# These mark an interval's end.
END_NAMES = ("time period ending", "period ending", "hour ending", "interval end", "end time")
_START_NAMES = ("start time", "interval start", "period start", "hour beginning", "begin")
# Some tables mean a time by these, and others something else.
_LIKELY_START_NAMES = ("start", "from")
LINK_NAMES = ("link", "link_id", "station", "station_id", "detector", "detector_id", "sensor", "sensor_id")
# These usually name the link too, so they give way to --link-name.
LIKELY_LINK_NAMES = (
    *(f"{word}_name" for word in ("link", "station", "detector", "sensor")),
    *(f"{word}_id" for word in ("det", "loop", "counter", "vds", "segment", "edge", "site", "location")),
    *("tmc_code", "tmc", "loop", "vds", "segment", "site_name", "location", "site"),
    *(f"{word}_{end}" for word in ("link", "station", "detector", "site") for end in ("no", "number")),
    "id",
)
TABLE_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".data", ".gz"),
    *(".parquet", ".xlsx", ".xlsm", ".xls", ".ods", ".xml"),
)


@dataclass(frozen=True)
class LinkColumns:
    time: Column
    link_columns: tuple[str, ...]
    # The link of every row, if there are no such columns.
    link_name: str
    # For each series of a row, its measures under their names in the panel. All but wide files have one, "".
    series: dict[str, dict[str, Measure]]
    observed_column: str | None
    # In km, for travel times.
    length: Measure | None
    end_times: bool
    # Whether rows of one link and time show that a column has been missed, and not a fault in the data.
    may_lack_a_key: bool

    @property
    def wanted(self) -> list[Column]:
        measures = [(name, measure) for one in self.series.values() for name, measure in one.items()]
        numbers = {
            m.column: Column(
                m.column, Kind.NUMBER if name in QUANTITIES else Kind.LABEL, False, suffix=m.unit.suffix
            )
            for name, m in measures
        }
        if self.observed_column:
            numbers[self.observed_column] = Column(self.observed_column, Kind.NUMBER, False, suffix="%")
        if self.length:
            numbers[self.length.column] = Column(self.length.column, Kind.NUMBER, False)
        return [self.time, *(Column(name, Kind.TEXT) for name in self.link_columns), *numbers.values()]


def link_id(text: str) -> str:
    """Without the no-break spaces and the NUL padding that would make two links of one, unseen."""
    return text.replace("\u00a0", " ").strip("\0 ")


def known_columns(link_format: LinkFormat) -> list[Column]:
    """Those by which a header is told from a title."""
    named = [link_format.time_column, link_format.date_column, *link_format.link_columns]
    named += [*link_format.series_columns, *link_format.further_columns]
    named += [*PEMS_TIME_COLUMNS, *OBSERVED_COLUMNS, *NATIONAL_HIGHWAYS_COLUMNS]
    named += [getattr(link_format, f"{quantity.word}_column") for quantity in KNOWN_QUANTITIES]
    for quantity in (*KNOWN_QUANTITIES, TRAVEL_TIME):
        named += quantity.words
        named += [quantity.word + spelling for names in quantity.spellings for spelling in names]
    return [
        Column("time", Kind.TIME, aliases=(*TIME_NAMES, *CLOCK_NAMES, *_START_NAMES, *END_NAMES)),
        Column("date", Kind.TEXT, required=False, aliases=DATE_NAMES),
        Column("link", Kind.TEXT, aliases=(*LINK_NAMES, *LIKELY_LINK_NAMES)),
        *(Column(name, Kind.TEXT, required=False) for name in named if name),
    ]


def find_columns(header: Header, path: Path, file_format: FileFormat, findings: Findings) -> LinkColumns:
    link_format = file_format.link_format
    time = _time_column(header, link_format)
    stated_links = _stated_links(header, link_format)
    links = stated_links if file_format.site else link_columns(header, link_format, time.name)
    if links != stated_links and _is_fitted_by_file_name(path, header.first_cells(links[0]), link_format):
        links = ()
    further = {
        name: Measure(column, Unit(1))
        for name in link_format.further_columns
        if (column := header.find(name))
    }
    observed = header.find(*OBSERVED_COLUMNS)
    taken = {time.name, header.find(*time.dates), *links, observed}
    free = [name for name in map(str.strip, header.names) if name and name not in taken]
    if link_format.series_columns:
        series = find_series(header, [name for name in free if not holds(further, name)], link_format)
    else:
        series = {"": find_measures(header, free, further, link_format, findings)}
    link_name = (
        link_format.link_name or file_format.site or ("" if link_format.series_columns else _stem(path))
    )
    end_times = link_format.end_times or (
        not link_format.time_column and time.name == header.find(*END_NAMES)
    )
    has_travel_times = any(measure.is_travel_time for measure in series.get("", {}).values())
    length = find_length(header) if has_travel_times and not link_format.link_lengths else None
    if has_travel_times and not (length or link_format.link_lengths):
        raise InputError(
            f"{header.place}: has travel times, which give speeds only with each link's length: add a column "
            f"{' or '.join(list(LENGTHS_KM)[:3])}, or give --link-lengths a table of link and such a column"
        )
    return LinkColumns(
        time,
        links,
        link_name,
        {name: further | one for name, one in series.items()},
        observed,
        Measure(length[0], Unit(length[1])) if length else None,
        end_times,
        may_lack_a_key=not (stated_links or file_format.site) or _is_coarse(header, time),
    )


def _is_fitted_by_file_name(path: Path, ids: list[str], link_format: LinkFormat) -> bool:
    """A model that knows a link by its file's name keeps knowing it, whatever column may name it too."""
    fitted = set(link_format.fitted_links)
    return _stem(path) in fitted and fitted.isdisjoint(map(link_id, ids))


def _is_coarse(header: Header, time: Column) -> bool:
    """Whether the times are dates without a time of day, or the reverse."""
    cells = header.first_cells(time.name)
    if time.is_date:
        return not any(map(has_time_of_day, cells))
    return not time.dates and time.name == header.find(*CLOCK_NAMES)


def _stated_links(header: Header, link_format: LinkFormat) -> tuple[str, ...]:
    named = tuple(named_column(header, name) for name in link_format.link_columns)
    return named or tuple(filter(None, [header.find(*LINK_NAMES)]))


def link_columns(header: Header, link_format: LinkFormat, time: str) -> tuple[str, ...]:
    if (stated := _stated_links(header, link_format)) or link_format.link_name:
        return stated
    if (likely := header.find(*LIKELY_LINK_NAMES)) is None:
        return ()
    ids, times = header.first_cells(likely), header.first_cells(time)
    counts_rows = len(set(ids)) == len(ids) and len(set(times)) > 1
    return () if counts_rows and likely == header.find("id") else (likely,)


def find_date(header: Header, link_format: LinkFormat) -> str | None:
    return named_column(header, link_format.date_column) if link_format.date_column else header.find_date()


def find_clock(header: Header, link_format: LinkFormat) -> str | None:
    """The column of times, unless that is the date's."""
    if link_format.time_column:
        return named_column(header, link_format.time_column)
    if name := header.find(*TIME_NAMES):
        return name
    date = find_date(header, link_format)
    if date and any(map(has_time_of_day, header.first_cells(date))):
        return None
    # An hour beside a date must not be passed over, or a day's rows would all be one.
    starts = [name for name in _LIKELY_START_NAMES if header.find(name) and _holds_times(header, name)]
    return header.find(*CLOCK_NAMES, *_START_NAMES, *starts, *END_NAMES, *["interval"] * bool(date))


def _holds_times(header: Header, name: str) -> bool:
    return any(re.search(r"\b\d\d?:\d\d\b", cell) for cell in header.first_cells(name))


def _time_column(header: Header, link_format: LinkFormat) -> Column:
    date = find_date(header, link_format)
    if (name := find_clock(header, link_format) or date) is None:
        raise NotLinkDataError(f"{header.lacks('time')}, or with --time-column and --date-column")
    if name == date or date is None:
        return Column(name, Kind.TIME, verbatim=True, is_date=name == date)
    return Column(name, Kind.TIME, dates=(date,), verbatim=True)


def _stem(path: Path) -> str:
    while path.suffix.lower() in TABLE_SUFFIXES:
        path = path.with_suffix("")
    return path.name
