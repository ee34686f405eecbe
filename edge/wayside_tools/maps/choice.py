"""Which of a source's lines the user wants. When that is unclear, the error lists what there is."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wayside_edge.errors import InputError
from wayside_tools.files.tables.headers import name_key
from wayside_tools.maps.geometry import Box, box_around, clip
from wayside_tools.maps.lines import Line

# OpenStreetMap's roads for through traffic, from the highest. Other classes have to be asked for.
CLASSES = ("motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "residential", "road")
# A screenful.
_MAX_LISTED = 20


@dataclass(frozen=True)
class Choice:
    # Road numbers or names.
    refs: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    box: Box | None = None

    def admits(self, name: str, ref: str, road_class: str) -> bool:
        fits = road_class in (self.classes or (*CLASSES, ""))
        return fits and (not self.refs or self.matching(name, ref) is not None)

    def matching(self, name: str, ref: str) -> str | None:
        """The number or name that was asked for, as the source spells it."""
        spellings = {name_key(text): text.strip() for text in (name, *ref.split(";")) if text}
        return next((spellings[key] for key in map(name_key, self.refs) if key in spellings), None)


def choose(lines: Sequence[Line], choice: Choice, source: str, notes: list[str]) -> list[Line]:
    lines = _longest_number_first(lines)
    if (box := choice.box) is not None:
        inside = [replace(line, points=part) for line in lines for part in clip(line.points, box)]
        if not inside:
            raise outside_box(source, box_around(np.vstack([line.points for line in lines])))
        lines = inside
    chosen = [line for line in lines if choice.admits(line.name, line.ref, line.road_class)]
    if not chosen:
        asked = " ".join(
            [*(f"--ref {ref!r}" for ref in choice.refs), *map("--class {}".format, choice.classes)]
        )
        raise InputError(f"{source}: has no road for {asked or 'through traffic'}. {listing(lines)}")
    if choice.refs:
        for ref in choice.refs:
            if not any(Choice((ref,)).matching(line.name, line.ref) for line in chosen):
                notes.append(f"nothing matches --ref {ref!r}")
        return [replace(line, name=choice.matching(line.name, line.ref) or "", ref="") for line in chosen]
    if choice.classes or len({_road_of(line) for line in chosen if line.in_network}) < 2:
        return chosen
    return _the_main_road(chosen, source, notes)


def outside_box(source: str, extent: Box) -> InputError:
    return InputError(
        f"{source}: has nothing within --bbox; in the order WEST,SOUTH,EAST,NORTH it covers {extent}"
    )


def listing(lines: Sequence[Line]) -> str:
    roads = defaultdict(list)
    for line in lines:
        roads[line.label, line.road_class].append(line)
    lengths_m = {
        key: sum(line.length_m / (1 + line.two_way) for line in pieces) for key, pieces in roads.items()
    }
    keys = sorted(roads, key=lambda key: (_rank(roads[key][0]), -lengths_m[key]))
    rows = ["Choose with --ref, --class or --bbox from:"]
    for label, road_class in keys[:_MAX_LISTED]:
        names = [line.name for line in roads[label, road_class] if line.name not in ("", label)]
        length_km = lengths_m[label, road_class] / 1000
        rows.append(
            f"  {label or '(no name)':<28} {road_class:<14} {length_km:7.1f} km  {''.join(names[:1])}"
        )
    if len(keys) > _MAX_LISTED:
        rows.append(f"  and {len(keys) - _MAX_LISTED} more")
    return "\n".join(map(str.rstrip, rows))


def _longest_number_first(lines: Sequence[Line]) -> list[Line]:
    """A stretch that two roads share has both numbers, in any order. It goes with the longer road."""
    lengths_m = Counter[str]()
    for line in lines:
        for number in filter(None, line.ref.split(";")):
            lengths_m[number.strip()] += round(line.length_m)
    return [
        replace(
            line, ref=";".join(sorted(map(str.strip, line.ref.split(";")), key=lambda one: -lengths_m[one]))
        )
        if ";" in line.ref
        else line
        for line in lines
    ]


def _the_main_road(lines: Sequence[Line], source: str, notes: list[str]) -> list[Line]:
    highest = min(map(_rank, lines))
    roads = {_road_of(line) for line in lines if _rank(line) == highest}
    if len(roads) > 1 or highest == len(CLASSES):
        raise InputError(f"{source}: has several roads. {listing(lines)}")
    notes.append(f"took the highest class, {CLASSES[highest]}; choose other roads with --ref or --class")
    return [line for line in lines if _road_of(line) in roads]


def _road_of(line: Line) -> tuple[str, str]:
    """A named road may change its class. Without names, the class is all that tells roads apart."""
    return line.label, "" if line.label else line.road_class


def _rank(line: Line) -> int:
    return CLASSES.index(line.road_class) if line.road_class in CLASSES else len(CLASSES)
