"""Which column of one file holds what, and in which unit."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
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
from wayside_tools.files.link_data.options import LinkFormat
from wayside_tools.files.link_data.units import KNOWN_QUANTITIES, Quantity, Unit
from wayside_tools.files.tables import Column, Header, Kind

TIME_NAMES = ("time", "time_s", "timestamp", "date_time", "local time")
DATE_NAMES = ("date", "local date")
LINK_NAMES = ("link", "link_id", "station", "station_id", "detector", "detector_id", "sensor", "sensor_id")
TABLE_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".data",
    ".parquet",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".ods",
    ".gz",
)


class NotLinkDataError(InputError):
    """A table about something else."""


@dataclass(frozen=True)
class Measure:
    column: str
    unit: Unit


@dataclass(frozen=True)
class Layout:
    time: Column
    link_columns: tuple[str, ...]
    # The link of every row, if there are no such columns.
    link_name: str
    # For each series of a row, its measures under their names in the panel. All but wide files have one, "".
    series: dict[str, dict[str, Measure]]
    observed_column: str | None

    @property
    def columns(self) -> list[Column]:
        measures = [(name, measure) for one in self.series.values() for name, measure in one.items()]
        numbers = {
            m.column: Column(
                m.column, Kind.NUMBER if name in QUANTITIES else Kind.LABEL, False, suffix=m.unit.suffix
            )
            for name, m in measures
        }
        if self.observed_column:
            numbers[self.observed_column] = Column(self.observed_column, Kind.NUMBER, False, suffix="%")
        return [self.time, *(Column(name, Kind.TEXT) for name in self.link_columns), *numbers.values()]


def link_id(text: str) -> str:
    """Without the no-break spaces and the NUL padding that would make two links of one, unseen."""
    return text.replace("\u00a0", " ").strip("\0 ")


def known_columns(link_format: LinkFormat) -> list[Column]:
    """Those by which a header is told from a title."""
    named = [link_format.time_column, link_format.date_column, *link_format.link_columns]
    named += [*link_format.series_columns, *link_format.further_columns]
    named += [*DATE_NAMES, *PEMS_TIME_COLUMNS, *OBSERVED_COLUMNS, *NATIONAL_HIGHWAYS_COLUMNS]
    for quantity in KNOWN_QUANTITIES:
        named += [getattr(link_format, f"{quantity.word}_column"), *quantity.words]
        named += [quantity.word + spelling for names in quantity.spellings for spelling in names]
    return [
        Column("time", Kind.TIME, aliases=TIME_NAMES),
        Column("link", Kind.TEXT, aliases=LINK_NAMES),
        *(Column(name, Kind.TEXT, required=False) for name in named if name),
    ]


def lay_out(header: Header, path: Path, file_format: FileFormat, findings: Findings) -> Layout:
    link_format = file_format.link_format
    time = _time_column(header, link_format)
    links = tuple(_named(header, name) for name in link_format.link_columns)
    if not links and (usual := header.find(*LINK_NAMES)):
        links = (usual,)
    further = {
        name: Measure(column, Unit(1))
        for name in link_format.further_columns
        if (column := header.find(name))
    }
    observed = header.find(*OBSERVED_COLUMNS)
    taken = {time.name, header.find(*time.dates), *links, observed}
    free = [name for name in map(str.strip, header.names) if name and name not in taken]
    if link_format.series_columns:
        series = _wide_series(header, [name for name in free if not _holds(further, name)], link_format)
    else:
        series = {"": _measures(header, free, further, link_format, findings)}
    link_name = (
        link_format.link_name or file_format.site or ("" if link_format.series_columns else _stem(path))
    )
    return Layout(time, links, link_name, {name: further | one for name, one in series.items()}, observed)


def _time_column(header: Header, link_format: LinkFormat) -> Column:
    dates = (_named(header, link_format.date_column),) if link_format.date_column else DATE_NAMES
    name = _named(header, link_format.time_column) if link_format.time_column else header.find(*TIME_NAMES)
    # An hour beside a date must not be passed over, or a day's rows would all be one.
    name = name or header.find("hour", *dates)
    if name is None:
        raise NotLinkDataError(
            f"{header.place}: no column named time; {header.describe()}. Name it with --time-column"
        )
    return Column(name, Kind.TIME, dates=() if name == header.find(*dates) else dates, verbatim=True)


def _measures(
    header: Header, free: list[str], further: dict[str, Measure], link_format: LinkFormat, findings: Findings
) -> dict[str, Measure]:
    chosen = {q.name: getattr(link_format, f"{q.word}_column") for q in KNOWN_QUANTITIES}
    claimed = {_named(header, name) for name in chosen.values() if name}
    free = [name for name in free if name not in claimed]
    measures = {}
    for quantity in KNOWN_QUANTITIES:
        if (column := chosen[quantity.name]) is None:
            column = _guess_column(header, free, further, quantity, findings)
        if column:
            column = _named(header, column)
            measures[quantity.name] = Measure(column, _unit(header, column, quantity, link_format))
    if not measures:
        raise NotLinkDataError(
            f"{header.place}: no column named any of {', '.join(chosen)}; {header.describe()}. Name one with "
            "--flow-column, --speed-column, --density-column or --occupancy-column"
        )
    return measures


def _guess_column(
    header: Header, free: list[str], further: dict[str, Measure], quantity: Quantity, findings: Findings
) -> str | None:
    if own := header.find(quantity.name):
        return own
    endings = {name: ending for name in free if (ending := quantity.after_word(name)) is not None}
    with_unit = [name for name, ending in endings.items() if quantity.unit_named(ending)]
    others = {
        name: ending for name, ending in endings.items() if quantity.is_in(name) and not _holds(further, name)
    }
    # A bracket holds a unit, if not a known one. Any other ending may make it something else: speed_limit.
    fitting = with_unit or [name for name, ending in others.items() if not ending or name[-1] in ")]"]
    if len(fitting) > 1:
        raise InputError(
            f"{header.place}: {' and '.join(fitting)} may each be the {quantity.word}: "
            f"choose with --{quantity.word}-column"
        )
    if others and not fitting:
        findings.add("unread_columns", 1, f"{header.place}: {next(iter(others))} (--{quantity.word}-column)")
    return fitting[0] if fitting else None


def _wide_series(header: Header, free: list[str], link_format: LinkFormat) -> dict[str, dict[str, Measure]]:
    quantity = next(quantity for quantity in KNOWN_QUANTITIES if quantity.word == link_format.series_quantity)
    columns = []
    for pattern in link_format.series_columns:
        matching = [name for name in free if fnmatchcase(name.casefold(), pattern.casefold())]
        columns += matching or [_named(header, pattern)]
    return {
        name: {quantity.name: Measure(name, _unit(header, name, quantity, link_format))} for name in columns
    }


def _unit(header: Header, column: str, quantity: Quantity, link_format: LinkFormat) -> Unit:
    stated = getattr(link_format, f"{quantity.word}_unit")
    unit = quantity.units[stated] if stated else quantity.unit_of(column)
    if unit is None:
        raise InputError(
            f"{header.place}: the unit of the column {column!r} is not known: set --{quantity.word}-unit to "
            + " or ".join(quantity.units)
        )
    return unit


def _named(header: Header, name: str) -> str:
    column = header.find(name)
    if column is None:
        raise NotLinkDataError(f"{header.place}: no column named {name}; {header.describe()}")
    return column


def _holds(measures: dict[str, Measure], column: str) -> bool:
    return any(measure.column == column for measure in measures.values())


def _stem(path: Path) -> str:
    while path.suffix.lower() in TABLE_SUFFIXES:
        path = path.with_suffix("")
    return path.name
