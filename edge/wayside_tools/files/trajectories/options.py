"""What the user knows about trajectories that the file may not say, and the flags that say it."""

import argparse
import re
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import TypeAlias

from wayside_edge.errors import InputError
from wayside_tools.files.tables import TableOptions, add_table_arguments, table_options_from

# Each unit under its spellings in a header, of which options take the first, with how many make the SI unit.
Units: TypeAlias = dict[tuple[str, ...], float]

FEET_PER_M = 1 / 0.3048
MILES_PER_M = FEET_PER_M / 5280
TIME_UNITS: Units = {("s",): 1.0, ("ms",): 1000.0}
LENGTH_UNITS: Units = {
    ("m", "metres", "meters"): 1.0,
    ("ft", "feet"): FEET_PER_M,
    ("km",): 0.001,
    ("mi", "miles"): MILES_PER_M,
}
SPEED_UNITS: Units = {
    ("mps", "ms"): 1.0,
    ("kmh", "kph", "kmph", "kmhr"): 3.6,
    ("mph", "mih"): 3600 * MILES_PER_M,
    ("ftps", "fps", "fts"): FEET_PER_M,
    ("knots", "kn", "kt"): 3600 / 1852,
}


@dataclass(frozen=True, kw_only=True)
class TrajectoryOptions(TableOptions):
    """Where one of these is None, the environment variable WAYSIDE_<its name> is asked."""

    # For columns whose names give no unit.
    time_unit: str | None = None
    speed_unit: str | None = None
    length_unit: str | None = None
    # Frames a second, to take the time from a column of frame numbers.
    frame_rate: str | None = None
    # The site's road that positions are along, for rows that name none.
    road: str | None = None
    # The path of the SUMO network, for floating car data in its metres.
    network: str | None = None
    # LAT,LON of that network's point (0, 0), if it has no projection.
    origin: str | None = None

    def origin_deg(self) -> tuple[float, float] | None:
        if (text := self.stated("origin")) is None:
            return None
        with suppress(ValueError):
            lat, lon = map(float, text.split(","))
            if abs(lat) < 90 and abs(lon) <= 180:
                return lat, lon
        raise InputError(
            f"{self.setting('origin')}: must be a latitude and a longitude in degrees, not {text!r}"
        )


NO_OPTIONS = TrajectoryOptions()


def unit_names(units: Units) -> list[str]:
    return [spellings[0] for spellings in units]


def add_trajectory_arguments(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes -33.9,151.2 for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument_group("what the trajectories do not say").add_argument
    add("--time-unit", choices=unit_names(TIME_UNITS), help="of numbers in a column time (default: s)")
    add("--speed-unit", choices=unit_names(SPEED_UNITS), help="of a speed column whose name gives none")
    add("--length-unit", choices=unit_names(LENGTH_UNITS), help="of a position column whose name gives none")
    add("--frame-rate", metavar="HZ", help="take the time from the frame numbers, at so many a second")
    add("--road", metavar="ID", help="the road that positions are along, if the site has several")
    add("--network", metavar="NET.xml", help="the SUMO network, for FCD written without --fcd-output.geo")
    add("--origin", metavar="LAT,LON", help="where a SUMO network without a projection has its point (0, 0)")
    add_table_arguments(parser)


def trajectory_options_from(args: argparse.Namespace) -> TrajectoryOptions:
    return TrajectoryOptions(
        **asdict(table_options_from(args)),
        time_unit=args.time_unit,
        speed_unit=args.speed_unit,
        length_unit=args.length_unit,
        frame_rate=args.frame_rate,
        road=args.road,
        network=args.network,
        origin=args.origin,
    )
