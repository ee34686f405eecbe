"""The quantities of link data: what headers call them, and the units that they come in."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from wayside_edge.detectors.links.panel import DENSITY, FLOW, HOUR_S, OCCUPANCY, SPEED
from wayside_edge.site.geodesy import KM_PER_MILE
from wayside_tools.files.tables.headers import name_key


@dataclass(frozen=True)
class Unit:
    # To the panel's unit.
    factor: float
    # A count must also be divided by the length of its interval in seconds, once that is known.
    is_count: bool = False
    # The interval that the unit itself names, as "vehicles in 5 minutes" does.
    interval_s: float | None = None
    # What a spreadsheet writes after each number.
    suffix: str = ""


@dataclass(frozen=True)
class Quantity:
    # Its key in a panel.
    name: str
    # What headers call it. The first also names its options.
    words: tuple[str, ...]
    # Each unit under its spellings, of which options take the first.
    spellings: Mapping[tuple[str, ...], Unit]
    # Those that name the quantity by themselves, as in "Avg mph".
    telling_units: tuple[str, ...] = ()

    @property
    def word(self) -> str:
        return self.words[0]

    @property
    def units(self) -> dict[str, Unit]:
        return {names[0]: unit for names, unit in self.spellings.items()}

    def after_word(self, column: str) -> str | None:
        """What follows the quantity's word in a column's name; None if the name is about something else."""
        key = re.sub("^(?:average|avg|mean|total|traffic)", "", "".join(_words(column)))
        if key in self.telling_units:
            return key
        named = re.match(f"(?:{'|'.join(map(name_key, self.words))})(.*)", key)
        return named[1] if named else None

    def is_in(self, column: str) -> bool:
        """Whether a column's name has the quantity's word, and not just its letters as county has."""
        return self.after_word(column) == "" or any(word in self.words for word in _words(column))

    def unit_of(self, column: str) -> Unit | None:
        """The unit in a column's name."""
        words = _words(column)
        # flow_vph_5min is a rate, where count_5min is not.
        named = [word for word in words if word in self.units and word not in self.words]
        endings = [self.after_word(column) or "", *named, *("".join(words[i:]) for i in range(len(words)))]
        return next(filter(None, map(self.unit_named, endings)), None)

    def unit_named(self, key: str) -> Unit | None:
        if self.name == FLOW and (
            count := re.fullmatch(r"(?:veh|vehicles)?(?:per)?([1-9]\d*)min(?:ute)?s?", key)
        ):
            return Unit(60 / int(count[1]), interval_s=60 * int(count[1]))
        return next((unit for names, unit in self.spellings.items() if key in names), None)


def _words(column: str) -> list[str]:
    return [name_key(word) for word in re.findall(r"[^\W_]+", column.replace("%", " pct "))]


KNOWN_QUANTITIES = (
    Quantity(
        FLOW,
        ("flow", "volume", "count"),
        {
            ("vph", "vehh", "vehhr", "vehhour", "vehperhour", "vehiclesperhour", "perhour"): Unit(1),
            ("vpm", "vehmin", "vehminute"): Unit(60),
            ("vpd", "vehday"): Unit(1 / 24),
            ("count", "perinterval"): Unit(HOUR_S, is_count=True),
        },
    ),
    Quantity(
        SPEED,
        ("speed",),
        {
            ("kmh", "kph", "kmph", "kmhr"): Unit(1),
            ("mph", "mih"): Unit(KM_PER_MILE),
            ("mps", "ms"): Unit(3.6),
        },
        ("kmh", "kph", "mph"),
    ),
    Quantity(
        DENSITY,
        ("density",),
        {("vpkm", "vehkm"): Unit(1), ("vpmi", "vehmi", "vehmile"): Unit(1 / KM_PER_MILE)},
    ),
    Quantity(
        OCCUPANCY, ("occupancy", "occ"), {("pct", "percent"): Unit(1, suffix="%"), ("fraction",): Unit(100)}
    ),
)
