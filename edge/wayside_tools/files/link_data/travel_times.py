"""Travel times, as probe data has them, and the lengths that turn them into speeds."""

from pathlib import Path

from wayside_edge.detectors.links.panel import HOUR_S, SPEED
from wayside_edge.errors import InputError
from wayside_edge.site.geodesy import KM_PER_MILE
from wayside_tools.files.link_data.units import Quantity, Unit
from wayside_tools.files.tables import Column, Header, Kind, TableOptions, open_table

# In hours.
TRAVEL_TIME = Quantity(
    SPEED,
    ("travel_time", "journey_time"),
    {("s", "sec", "secs", "seconds"): Unit(1 / HOUR_S), ("min", "mins", "minutes"): Unit(1 / 60)},
)
# The names of a column of lengths, each with the kilometres in its unit.
LENGTHS_KM = {
    "length_m": 0.001,
    "length_km": 1.0,
    **dict.fromkeys(("length_mi", "length_miles", "miles"), KM_PER_MILE),
    "length_ft": KM_PER_MILE / 5280,
}


def find_length(header: Header) -> tuple[str, float] | None:
    """The column, and the kilometres in its unit."""
    return next(((column, km) for name, km in LENGTHS_KM.items() if (column := header.find(name))), None)


def read_lengths_km(path: Path, link: Column, options: TableOptions) -> dict[str, float]:
    known = [link, Column("length_m", Kind.NUMBER, aliases=tuple(LENGTHS_KM))]
    with open_table(path, known, options) as table:
        if (found := find_length(table.header)) is None:
            raise InputError(f"{table.header.lacks('length_m')}, or as length_km or length_mi")
        name, km = found
        return {
            link_id: length * km
            for chunk in table.chunks([link, Column(name, Kind.NUMBER)])
            for link_id, length in zip(chunk.texts[link.name], chunk.numbers[name].tolist(), strict=True)
        }
