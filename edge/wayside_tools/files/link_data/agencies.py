"""What road agencies' exports mean beyond what their headers say."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from wayside_tools.files.link_data.options import LinkFormat
from wayside_tools.files.tables import Header

PEMS_ZONE = "America/Los_Angeles"
PEMS_DATE_ORDER = "mdy"
# PeMS names the time column after the interval.
PEMS_TIME_COLUMNS = ("5 Minutes", "Hour", "Day")
# Where this share is 0, PeMS has made the values up from other detectors and days.
OBSERVED_COLUMNS = ("% Observed", "pct_observed")
NATIONAL_HIGHWAYS_COLUMNS = ("Local Date", "Local Time", "Total Carriageway Flow", "Speed Value")
NATIONAL_HIGHWAYS_INTERVAL_S = 900


@dataclass(frozen=True)
class FileFormat:
    """The user's format with the agency's habits filled in."""

    link_format: LinkFormat
    # The link that the whole file is about.
    site: str | None = None
    # If set, a time may be any moment within an interval of this length.
    interval_s: float | None = None


def recognise(header: Header, path: Path, link_format: LinkFormat) -> FileFormat:
    if all(map(header.find, NATIONAL_HIGHWAYS_COLUMNS)):
        return _national_highways(header, link_format)
    if header.find("# Lane Points") and header.find(*OBSERVED_COLUMNS) and header.find(*PEMS_TIME_COLUMNS):
        return _pems(header, path, link_format)
    if header.find("begin") and header.find("nVehContrib", "sampledSeconds"):
        return _sumo(link_format)
    return FileFormat(link_format)


def _sumo(link_format: LinkFormat) -> FileFormat:
    """Loops, lane areas and edges. Times count from the simulation's start, and -1 stands for no vehicle."""
    link_format = _with_defaults(
        link_format, flow_unit="vph", speed_unit="mps", density_unit="vpkm", occupancy_unit="pct"
    )
    return FileFormat(replace(link_format, missing=(*link_format.missing, "-1")))


def _national_highways(header: Header, link_format: LinkFormat) -> FileFormat:
    """Older reports give an interval's first minute, and newer ones the last that had data."""
    date, time, flow, speed = NATIONAL_HIGHWAYS_COLUMNS
    link_format = _with_defaults(
        link_format,
        zone="Europe/London",
        usual_date_order="dmy",
        date_column=date,
        time_column=time,
        flow_column=flow,
        flow_unit="count",
        speed_column=speed,
        speed_unit="kmh",
    )
    # The title is a table of one row. Only its legacy id is in the reports of all years.
    sites = (
        value.strip()
        for names, values in zip(header.notes, header.notes[1:], strict=False)
        for name, value in zip(names, values, strict=False)
        if re.fullmatch(r"\s*legacy.*id\s*", name, re.IGNORECASE)
    )
    return FileFormat(link_format, next(sites, None), NATIONAL_HIGHWAYS_INTERVAL_S)


def _pems(header: Header, path: Path, link_format: LinkFormat) -> FileFormat:
    """A workbook names its station on a second sheet. An export as text names it nowhere."""
    link_format = _with_defaults(
        link_format,
        zone=PEMS_ZONE,
        usual_date_order=PEMS_DATE_ORDER,
        time_column=header.find(*PEMS_TIME_COLUMNS),
    )
    notes = " ".join(cell for row in header.notes for cell in row)
    station = re.search(r"\bVDS (\d+)", notes) or re.match(r"(\d{6,7})(?!\d)", path.name)
    return FileFormat(link_format, station[1] if station else None)


def _with_defaults(link_format: LinkFormat, **defaults: Any) -> LinkFormat:
    return replace(link_format, **{k: v for k, v in defaults.items() if getattr(link_format, k) is None})
