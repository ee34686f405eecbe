"""The mainline stations of a PeMS export, and which of them would see an incident."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wayside_edge.errors import InputError
from wayside_tools.files.tables import Column, Kind, TableOptions, read_table
from wayside_tools.files.tables.options import NO_OPTIONS

# A queue grows upstream. Downstream, only a station within the error of a reported position sees it.
UPSTREAM_MI = 1.0
DOWNSTREAM_MI = 0.2

_COLUMNS = (
    Column("ID", Kind.TEXT, aliases=("station", "link")),
    Column("Fwy", Kind.TEXT, aliases=("Freeway",)),
    Column("Abs PM", Kind.NUMBER),
    Column("Type", Kind.TEXT, required=False),
    Column("Lanes", Kind.NUMBER, required=False),
    Column("Name", Kind.TEXT, required=False),
)
# Postmiles grow to the north and the east, on both carriageways.
_DIRECTIONS = {"N": 1, "E": 1, "S": -1, "W": -1}


@dataclass(frozen=True)
class Station:
    id: str
    # With its direction: SR57-S.
    freeway: str
    postmile: float
    # NaN if not known.
    lanes: float
    name: str

    def miles_past(self, postmile: float) -> float:
        """How far downstream of a place on its freeway the station is."""
        return (self.postmile - postmile) * _DIRECTIONS[self.freeway[-1]]


def read_stations(path: Path, options: TableOptions = NO_OPTIONS) -> list[Station]:
    """Without ramps and carpool lanes; by freeway, and in the order of travel."""
    stations = []
    for chunk in read_table(path, _COLUMNS, options=options):
        texts, numbers = chunk.texts, chunk.numbers
        for index in range(len(chunk)):
            if texts["Type"][index].lower() not in ("mainline", "ml", ""):
                continue
            freeway, postmile = texts["Fwy"][index].upper(), float(numbers["Abs PM"][index])
            if freeway[-1:] not in _DIRECTIONS or np.isnan(postmile):
                raise InputError(
                    f"{path}, {chunk.place(index)}: a station needs an Abs PM, and a freeway that ends in "
                    "its direction, such as SR57-S"
                )
            lanes = float(numbers["Lanes"][index])
            stations.append(Station(texts["ID"][index], freeway, postmile, lanes, texts["Name"][index]))
    return sorted(stations, key=lambda station: (station.freeway, station.miles_past(0)))


def stations_near(stations: Sequence[Station], freeway: str, postmile: float) -> tuple[str, ...]:
    """The ids, nearest first."""
    # Rounded, so that a station exactly at a limit is always within it.
    past_mi = {s.id: round(s.miles_past(postmile), 6) for s in stations if s.freeway == freeway.upper()}
    near = [id_ for id_, miles in past_mi.items() if -UPSTREAM_MI <= miles <= DOWNSTREAM_MI]
    return tuple(sorted(near, key=lambda id_: abs(past_mi[id_])))
