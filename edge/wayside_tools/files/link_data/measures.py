"""Which columns hold flow, speed, density and occupancy, and in which units."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase

from wayside_edge.detectors.links.panel import SPEED
from wayside_edge.errors import InputError
from wayside_tools.files.link_data.findings import Findings
from wayside_tools.files.link_data.options import LinkFormat
from wayside_tools.files.link_data.travel_times import TRAVEL_TIME, find_length
from wayside_tools.files.link_data.units import KNOWN_QUANTITIES, Quantity, Unit
from wayside_tools.files.tables import Header
from wayside_tools.files.tables.headers import name_key

_LANE = re.compile(r"(?i)^\s*lane[\W_]*\d+")


class NotLinkDataError(InputError):
    """A table about something else."""


@dataclass(frozen=True)
class Measure:
    column: str
    unit: Unit
    # Whether it is a travel time in hours, which the link's length turns into a speed.
    is_travel_time: bool = False


def find_measures(
    header: Header, free: list[str], further: dict[str, Measure], link_format: LinkFormat, findings: Findings
) -> dict[str, Measure]:
    chosen = {q.name: getattr(link_format, f"{q.word}_column") for q in KNOWN_QUANTITIES}
    claimed = {named_column(header, name) for name in chosen.values() if name}
    free = [name for name in free if name not in claimed]
    measures = {}
    for quantity in KNOWN_QUANTITIES:
        if (column := chosen[quantity.name]) is None:
            column = _guess_column(header, free, further, quantity, findings)
        if column:
            column = named_column(header, column)
            measures[quantity.name] = Measure(column, _unit(header, column, quantity, link_format))
    if SPEED not in measures and chosen[SPEED] is None:
        for column in free:
            unit = TRAVEL_TIME.unit_named(TRAVEL_TIME.after_word(column) or "")
            # Beside other quantities, it may be there for another purpose.
            if unit and (not measures or link_format.link_lengths or find_length(header)):
                measures.setdefault(SPEED, Measure(column, unit, is_travel_time=True))
    if not measures:
        raise NotLinkDataError(
            f"{header.lacks('flow_vph', 'speed_kmh')}, or name density_vpkm, occupancy_pct or travel_time_s. "
            "One is enough, and a name may end in another unit, as flow_count and speed_mph do. "
            "If each link has a column of its own, give --series-columns"
        )
    return measures


def _guess_column(
    header: Header, free: list[str], further: dict[str, Measure], quantity: Quantity, findings: Findings
) -> str | None:
    given = [
        name for name in free if name_key(name) in header.given and quantity.after_word(name) is not None
    ]
    if own := next(iter(given), header.find(quantity.name)):
        return own
    endings = {name: ending for name in free if (ending := quantity.after_word(name)) is not None}
    with_unit = [name for name, ending in endings.items() if quantity.unit_named(ending)]
    others = {
        name: ending for name, ending in endings.items() if quantity.is_in(name) and not holds(further, name)
    }
    # A bracket holds a unit, if not a known one. Any other ending may make it something else: speed_limit.
    fitting = with_unit or [name for name, ending in others.items() if not ending or name[-1] in ")]"]
    lanes = [name for name in free if _LANE.match(name) and quantity.after_word(_LANE.sub("", name))]
    if not fitting and len(lanes) == 1 and quantity.unit_of(lanes[0]):
        return lanes[0]
    if len(fitting) > 1:
        raise InputError(
            f"{header.place}: {' and '.join(fitting)} may each be the {quantity.word}: "
            f"choose with --{quantity.word}-column"
        )
    if others and not fitting:
        findings.add("unread_columns", 1, f"{header.place}: {next(iter(others))} (--{quantity.word}-column)")
    return fitting[0] if fitting else None


def find_series(header: Header, free: list[str], link_format: LinkFormat) -> dict[str, dict[str, Measure]]:
    quantity = next(quantity for quantity in KNOWN_QUANTITIES if quantity.word == link_format.series_quantity)
    columns = []
    for pattern in link_format.series_columns:
        matching = [name for name in free if fnmatchcase(name.casefold(), pattern.casefold())]
        columns += matching or [named_column(header, pattern)]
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


def named_column(header: Header, name: str) -> str:
    column = header.find(name)
    if column is None:
        raise NotLinkDataError(f"{header.place}: no column named {name}; {header.describe()}")
    return column


def holds(measures: dict[str, Measure], column: str) -> bool:
    return any(measure.column == column for measure in measures.values())
