"""`wayside site`: a site file and a drawing of it, from a map or from recorded traffic."""

import argparse
import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from wayside_edge.commands.arguments import integer_from, number_between
from wayside_edge.errors import InputError
from wayside_edge.site import Site
from wayside_edge.site.site_file import SPEED_LIMIT_LIMITS_KMH, load_site, parse_site
from wayside_edge.site.site_writer import dump_site
from wayside_edge.wording import counted
from wayside_tools.files.output import replace_file
from wayside_tools.files.trajectories import add_trajectory_arguments, trajectory_options_from
from wayside_tools.maps.carriageways import Carriageway, Wishes, make_carriageways
from wayside_tools.maps.choice import Choice, choose
from wayside_tools.maps.corridor_files import SiteFile, corridor_files
from wayside_tools.maps.drawing import draw_site
from wayside_tools.maps.geometry import Box
from wayside_tools.maps.lines import Sketch, printable
from wayside_tools.maps.overlaps import overlap_notes
from wayside_tools.maps.sources import read_source
from wayside_tools.maps.speed_limits import implied_limit_kmh, parse_speed_kmh
from wayside_tools.maps.stated_directions import follow_stated_directions

# Radios reach a kilometre or so, and even a site with many of them is seldom longer.
_LONG_ROAD_M = 20_000.0
# A screenful.
_MAX_NOTES = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "sources",
        type=Path,
        nargs="+",
        metavar="SOURCE",
        help="GeoJSON, KML, GPX, OpenStreetMap, a SUMO network, a table of points, or recorded traffic",
    )
    add("--out", type=Path, default=Path("site.toml"), metavar="FILE", help="default: site.toml")
    add("--drawing", type=Path, metavar="FILE", help="default: as --out, ending in .svg")
    add("--force", action="store_true", help="replace these two files, keeping the site's name and settings")
    add(
        "--site", type=Path, metavar="FILE", help="take the settings, such as [[fleets]], from this site file"
    )
    add("--name", help="the site's name, which is part of its topics (default: from the source's)")
    add = parser.add_argument_group("which roads").add_argument
    add("--ref", action="append", default=[], help="a road's number or name, such as A12; may be repeated")
    add(
        "--class",
        dest="classes",
        action="append",
        default=[],
        type=str.lower,
        metavar="CLASS",
        help="an OpenStreetMap class, such as motorway; may be repeated",
    )
    add("--bbox", type=_box, metavar="WEST,SOUTH,EAST,NORTH", help="cut the roads to this box, in degrees")
    add = parser.add_argument_group("what the source lacks or has wrong").add_argument
    add("--id", action="append", default=[], help="a road's id; once for each road, in the summary's order")
    add("--lanes", type=integer_from(1), metavar="N", help="the lanes of each carriageway")
    add("--limit", type=_limit_kmh, metavar="SPEED", help="the speed limit: 110 for km/h, or 70mph")
    add("--reverse", action="store_true", help="traffic runs against the order of the points")
    add("--reverse-road", action="append", default=[], metavar="ID", help="the same, for this road only")
    add("--both-ways", action="store_true", help="each line is the middle of a two-way road")
    add("--drive-on", choices=("left", "right"), help="move each side of a two-way road off the middle")
    add = parser.add_argument_group("a corridor of several sites").add_mutually_exclusive_group().add_argument
    add("--spacing", type=number_between(300, 20_000), metavar="M", help="cut the roads into sites this long")
    add(
        "--mast",
        type=_place,
        action="append",
        metavar="LAT,LON",
        help="make a site of the road that is nearest to this place; once for each mast",
    )
    add_trajectory_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.road is not None:
        raise InputError("--road is for positions along a site's road: choose a map's road with --ref")
    if (args.spacing or args.mast) and [source.suffix.lower() for source in args.sources] == [".toml"]:
        site = load_site(args.sources[0])
        _write_corridor(_cut(site if args.name is None else replace(site, name=args.name), args))
        return
    drawing = args.drawing or args.out.parent / f"{args.out.stem}.svg"
    _check_outputs(args.out, drawing, args.sources, args.force)
    choice = Choice(tuple(args.ref), tuple(args.classes), args.bbox)
    kept: list[str] = []
    before = _site_to_start_from(args, kept) or Site(_name_from(args.sources[0]), ())
    options = trajectory_options_from(args)
    sketch = _together([read_source(one, choice, options, before) for one in args.sources])
    source, notes = ", ".join(map(str, args.sources)), [*kept, *sketch.notes]
    wishes = Wishes(
        ids=tuple(args.id),
        lanes=args.lanes,
        speed_limit_kmh=args.limit,
        reverse=args.reverse,
        reverse_ids=tuple(args.reverse_road),
        both_ways=args.both_ways,
        drive_on=args.drive_on,
    )
    lines = choose(follow_stated_directions(sketch.lines, notes), choice, source, notes)
    carriageways = make_carriageways(lines, wishes, source, notes)
    name = before.name if args.name is None else args.name
    roads = tuple(one.road for one in carriageways)
    text = dump_site(replace(before, name=name, roads=roads, links=(), sumo_origin=sketch.sumo_origin))
    notes[:0] = overlap_notes(parse_site(text, f"the site for {args.out}").roads)
    corridor = _cut(parse_site(text, str(args.out)), args) if args.spacing or args.mast else []
    picture = draw_site(name, carriageways, sketch)
    # Whoever opens the file later should know which values are guesses.
    comments = "".join(f"# {printable(str(one))}\n" for one in carriageways)
    replace_file(args.out, f"{comments}\n{text}".encode())
    replace_file(drawing, picture.encode())
    print(f"Site {name}, from {sketch.kind}:")
    for one in carriageways:
        print(f"  {printable(str(one))}")
    for note in [*_advice(carriageways, bool(corridor)), *list(dict.fromkeys(notes))[:_MAX_NOTES]]:
        print(f"Note: {note}.")
    if corridor:
        print(f"Wrote {args.out} and {drawing}, with the whole road. Check the arrows in the drawing.")
        _write_corridor(corridor)
        return
    print(f"Wrote {args.out} and {drawing}. Check the arrows in the drawing, and then run:")
    print(f"  wayside doctor --site {shlex.quote(str(args.out))} --broker mqtt://localhost:1883", flush=True)


def _cut(site: Site, args: argparse.Namespace) -> list[SiteFile]:
    files = corridor_files(site, args.out, args.spacing, args.mast or ())
    for file in files:
        _check_output(file.path, args.sources, args.force)
    return files


def _write_corridor(files: Sequence[SiteFile]) -> None:
    for file in files:
        replace_file(file.path, file.text.encode())
    print(f"Wrote a corridor of {counted(len(files), 'site')}, one for each node:")
    print(*(f"  {file.path}: {file.summary}" for file in files), sep="\n", flush=True)


def _site_to_start_from(args: argparse.Namespace, notes: list[str]) -> Site | None:
    """Its topics, fleets, keys and other settings are in no source."""
    path = args.site or args.out
    if not (args.site or path.is_file()):
        return None
    try:
        site = load_site(path, roads_required=False)
    except InputError:
        if args.site:
            raise
        notes.insert(0, f"{path} could not be read as a site, so none of its settings are kept")
        return None
    lost = f", but not its {counted(len(site.links), 'link')}: their positions were on the old roads"
    notes.insert(0, f"the other settings of {path} are kept{lost if site.links else ''}")
    return site


def _together(sketches: Sequence[Sketch]) -> Sketch:
    return Sketch(
        " and ".join(dict.fromkeys(sketch.kind for sketch in sketches)),
        [line for sketch in sketches for line in sketch.lines],
        np.vstack([sketch.fixes for sketch in sketches]),
        [note for sketch in sketches for note in sketch.notes],
        next((sketch.sumo_origin for sketch in sketches if sketch.sumo_origin), None),
    )


def _advice(carriageways: Sequence[Carriageway], is_cut: bool) -> list[str]:
    advice = []
    for origin, cause in (("assumed", "is not in the source"), ("estimated", "is an estimate from traffic")):
        if any(one.lanes_origin == origin for one in carriageways):
            advice.append(f"the number of lanes {cause}: set it with --lanes, or in the file")
        if any(one.limit_origin == origin for one in carriageways):
            advice.append(f"the speed limit {cause}: set it with --limit, or in the file")
    if not is_cut and any(one.length_m > _LONG_ROAD_M for one in carriageways):
        advice.append(
            "this is a long site: --bbox cuts it to what one node hears, and --spacing into several"
        )
    return advice


def _name_from(source: Path) -> str:
    return re.sub(r"[\W_]+", "-", source.name.split(".")[0].lower())[:40].strip("-") or "site"


def _check_outputs(out: Path, drawing: Path, sources: Sequence[Path], force: bool) -> None:
    if out.resolve() == drawing.resolve():
        raise InputError(f"{out}: cannot be both the site file and its drawing: see --out and --drawing")
    for path in (out, drawing):
        _check_output(path, sources, force)


def _check_output(path: Path, sources: Sequence[Path], force: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file to write")
    if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
        raise InputError(f"{path}: is the source; name another file to write")
    if path.exists() and not force:
        raise InputError(f"{path}: exists already: give --force to replace it, or another --out")


def _numbers(text: str, count: int) -> list[float]:
    try:
        if len(numbers := [float(part) for part in text.split(",")]) == count:
            return numbers
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be {count} numbers with commas between them, not {text!r}")


def _box(text: str) -> Box:
    box = Box(*_numbers(text, 4))
    if not (-180 <= box.west < box.east <= 180 and -90 <= box.south < box.north <= 90):
        raise argparse.ArgumentTypeError(
            "must be degrees: the least longitude and latitude, then the greatest"
        )
    return box


def _place(text: str) -> tuple[float, float]:
    lat, lon = _numbers(text, 2)
    if not (abs(lat) < 90 and abs(lon) <= 180):
        raise argparse.ArgumentTypeError("must be a latitude and a longitude, in degrees")
    return lat, lon


def _limit_kmh(text: str) -> float:
    if (kmh := parse_speed_kmh(text) or implied_limit_kmh(text)) is None:
        lowest, highest = SPEED_LIMIT_LIMITS_KMH
        raise argparse.ArgumentTypeError(f"must be {lowest} to {highest} km/h, as 110 or 70mph, not {text!r}")
    return kmh
