"""The public data sets, through the product's reader. Each loader takes the folder that holds them all."""

import tempfile
import zipfile
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Bools
from wayside_edge.detectors.links.panel import Panel
from wayside_tools.files.link_data import LinkFormat, read_links
from wayside_tools.files.link_data.agencies import PEMS_ZONE
from wayside_tools.files.tables import Column, Kind, TableOptions, read_table
from wayside_training.links.event_files import (
    LABEL_THRESHOLD,
    LoggedEvent,
    events_from_labels,
    read_link_events,
)
from wayside_training.links.events import LinkEvent
from wayside_training.links.stations import Station, read_stations

# Kelvin, millimetres in the hour, and per cent of the sky. As published: some 0 K and one 9,831 mm.
METRO_WEATHER = ("temp", "rain_1h", "snow_1h", "clouds_all")
_TAIWAN = LinkFormat(zone="Asia/Taipei", link_columns=("gantry_from", "gantry_to"), flow_unit="count")


@dataclass(frozen=True)
class Labelled:
    # Without the labels, so that no method can see them.
    panel: Panel
    # (step, link). False where there is no row; `panel.measured` tells where there is one.
    labels: Bools
    events: list[LinkEvent]


@dataclass(frozen=True)
class Game:
    start_s: float
    end_s: float
    attendance: float
    opponent: str


@dataclass(frozen=True)
class Dodgers:
    panel: Panel
    games: list[Game]


@dataclass(frozen=True)
class Metro:
    # With the METRO_WEATHER columns.
    panel: Panel
    # As the file marks them, which is only where a day's first hour has a row.
    holidays: dict[date, str]


@dataclass(frozen=True)
class Pems:
    panel: Panel
    stations: dict[str, Station]
    # Each freeway's stations in the order of travel.
    corridors: dict[str, tuple[str, ...]]
    reports: list[LoggedEvent]

    @property
    def collisions(self) -> list[LoggedEvent]:
        return [report for report in self.reports if "Collision" in report.description]


def tpfds_melbourne(folder: Path) -> Labelled:
    """Weekdays from 06:00. The volumes are hourly rates already."""
    link_format = LinkFormat(zone="Australia/Melbourne", flow_unit="vph", density_unit="vpkm")
    return _labelled(folder / "tpfds-melbourne", link_format, "Anomaly Probability")


def anolt_2019(folder: Path) -> Labelled:
    """Its clock never changes, so it is read as UTC."""
    return _labelled(folder / "anolt-2019", LinkFormat(zone="UTC", flow_unit="count"), "label_set_1")


def _labelled(path: Path, link_format: LinkFormat, label: str) -> Labelled:
    """Stuck values stay: the labels count them as anomalies, and published figures cover every row."""
    panel = read_links(path, replace(link_format, further_columns=(label,), keep_stuck=True)).panel
    unlabelled = replace(panel, values={name: v for name, v in panel.values.items() if name != label})
    return Labelled(unlabelled, panel.values[label] >= LABEL_THRESHOLD, events_from_labels(panel, label))


def dodgers(folder: Path) -> Dodgers:
    link_format = LinkFormat(
        zone=PEMS_ZONE,
        header=("time", "count"),
        missing=("-1",),
        flow_unit="count",
        link_name="glendale-ramp",
    )
    names = ("date", "start", "end", "attendance", "opponent")
    options = TableOptions(zone=PEMS_ZONE, header=names, date_order="mdy", encoding="latin-1")
    columns = [Column(name, Kind.TIME, dates=("date",)) for name in ("start", "end")]
    columns += [Column("attendance", Kind.NUMBER), Column("opponent", Kind.TEXT)]
    with (
        zipfile.ZipFile(folder / "dodgers/dodgers+loop+sensor.zip") as archive,
        tempfile.TemporaryDirectory() as to,
    ):
        panel = read_links(Path(archive.extract("Dodgers.data", to)), link_format).panel
        [rows] = read_table(Path(archive.extract("Dodgers.events", to)), columns, options=options)
    numbers = (rows.numbers[name].tolist() for name in ("start", "end", "attendance"))
    return Dodgers(panel, list(map(Game, *numbers, rows.texts["opponent"])))


def metro_i94(folder: Path) -> Metro:
    path = folder / "metro-i94/Metro_Interstate_Traffic_Volume.csv.gz"
    zone = "America/Chicago"
    link_format = LinkFormat(
        zone=zone, flow_unit="count", link_name="i94-west", further_columns=METRO_WEATHER
    )
    holidays = {}
    for chunk in read_table(path, [Column("date_time", Kind.TEXT), Column("holiday", Kind.TEXT)]):
        for index in np.flatnonzero(chunk.texts["holiday"] != "None"):
            holidays[datetime.fromisoformat(chunk.texts["date_time"][index]).date()] = chunk.texts["holiday"][
                index
            ]
    return Metro(read_links(path, link_format).panel, holidays)


def pems_d12_orange(folder: Path) -> Pems:
    folder /= "pems-d12-orange"
    panel = read_links(folder / "mainline_5min.csv.gz", LinkFormat(zone=PEMS_ZONE)).panel
    stations = {s.id: s for s in read_stations(folder / "stations.csv") if s.id in panel.links}
    freeways = dict.fromkeys(station.freeway for station in stations.values())
    corridors = {name: tuple(s.id for s in stations.values() if s.freeway == name) for name in freeways}
    reports = read_link_events(folder / "incidents.csv", stations=folder / "stations.csv")
    return Pems(panel, stations, corridors, reports)


def taiwan_hourly(folder: Path) -> Panel:
    """Links are named like 01F0005S/01F0017S/vt31. A rare type that stays at 0 for days is not stuck."""
    link_format = replace(_TAIWAN, series_columns=("vt*",), keep_stuck=True)
    return read_links(folder / "taiwan-m05a-2024-05/hourly_volume_by_type.csv.gz", link_format).panel
