"""What every kind of source is read into: lines, with whatever it says about them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.errors import InputError
from wayside_tools.maps.geometry import bearings_deg, sizes_m, steps_m


@dataclass(frozen=True, eq=False)
class Line:
    """One direction of a piece of road, or of a whole one."""

    # Rows of (lat, lon), in the direction of travel as far as that is known.
    points: Floats
    name: str = ""
    # Road numbers, such as "A12;E30".
    ref: str = ""
    # Names a road that has no other name, without keeping its pieces apart.
    identifier: str = ""
    # Such as "westbound".
    direction: str = ""
    # OpenStreetMap's `highway` value.
    road_class: str = ""
    lanes: int | None = None
    # Infinite where the source says that there is none.
    speed_limit_kmh: float | None = None
    # Whether those two come from traffic.
    estimated: bool = False
    # Whether the source vouches for the order of the points.
    directed: bool = False
    # Whether it runs down the middle of a two-way road.
    two_way: bool = False
    # Whether it is part of a whole network, from which roads have to be picked.
    in_network: bool = False
    # The ids of the junctions at its ends, where lines stop short of them.
    junctions: tuple[str, str] | None = None

    @cached_property
    def length_m(self) -> float:
        return float(sizes_m(steps_m(self.points[:-1], self.points[1:])).sum())

    @property
    def bearing_deg(self) -> float:
        """From end to end."""
        return float(bearings_deg(steps_m(self.points[:1], self.points[-1:]))[0])

    @property
    def label(self) -> str:
        """What the pieces of one road have in common. In a network, its name changes from town to town."""
        number = self.ref.split(";")[0].strip()
        return (number or self.name) if self.in_network else (self.name or number)

    def reversed(self) -> "Line":
        return replace(self, points=self.points[::-1])


@dataclass
class Sketch:
    """One or more sources, read."""

    # In words, such as "GeoJSON".
    kind: str
    lines: list[Line]
    # What the lines were made from, if not themselves: rows of (lat, lon).
    fixes: Floats = field(default_factory=lambda: np.empty((0, 2)))
    # What the user should know of the reading.
    notes: list[str] = field(default_factory=list)
    # Where the point (0, 0) of SUMO's metres was put, if the user gave that.
    sumo_origin: tuple[float, float] | None = None


def check_degrees(points: Floats, place: str, order: str) -> None:
    """`order` says how the source's format writes a position."""
    wrong = ~((np.abs(points[:, 0]) <= 90) & (np.abs(points[:, 1]) <= 180))
    if not wrong.any():
        return
    lat, lon = points[wrong.argmax()]
    if abs(lat) <= 180 and abs(lon) <= 90:
        cause = f"they look swapped ({order})"
    else:
        cause = "if these are a projection's metres or feet, export the file again in WGS 84 (EPSG:4326)"
    raise InputError(f"{place}: latitude {lat:.10g}, longitude {lon:.10g} is no position in degrees: {cause}")


def printable(text: str) -> str:
    """A source's text, fit for a terminal, a comment and XML."""
    # Persian, Indic scripts and emoji are spelled with the two joiners.
    kept = (char if char.isprintable() or char in "\u200c\u200d" else " " for char in text)
    return " ".join("".join(kept).split())
