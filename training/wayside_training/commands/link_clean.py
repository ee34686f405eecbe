"""`wayside link clean`: an event log checked against the speeds."""

import argparse
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from wayside_edge.errors import InputError
from wayside_edge.wording import without_controls
from wayside_tools.files.link_data import format_from
from wayside_tools.files.link_data.local_times import format_moment
from wayside_tools.files.tables import write_csv
from wayside_training.commands.link_inputs import add_input_arguments, prepare_result, read_inputs
from wayside_training.links.cleaning.cleaned_events import (
    DROPPED,
    KEPT,
    RESULTS,
    CleanedEvent,
    cleaned_events,
)
from wayside_training.links.cleaning.labels import Labels
from wayside_training.links.cleaning.survey import (
    CleaningOptions,
    add_cleaning_arguments,
    links_with_speeds,
    survey,
)
from wayside_training.links.evaluation import known_before
from wayside_training.links.event_files import LoggedEvent
from wayside_training.links.road_network import network_for
from wayside_training.text_tables import format_table

HEADER = ("start", "end", "link", "result", "reported_start", "description")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", type=Path, metavar="DATA", help="files of link data, or folders")
    parser.add_argument("--out", type=Path, help="the cleaned events to write, as CSV (default: only list)")
    add_cleaning_arguments(parser.add_argument_group("cleaning"), CleaningOptions())
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    given = {field.name: getattr(args, field.name) for field in fields(CleaningOptions)}
    options = CleaningOptions(**{name: value for name, value in given.items() if value is not None})
    if not args.events and not args.label_column:
        raise InputError("there are no events to clean: give --events or --label-column")
    if args.out:
        _prepare(args.out, args)
    inputs = read_inputs(args, args.interval_s)
    if not inputs.events:
        raise InputError(f"{args.events or args.label_column}: holds no events, so there is nothing to clean")
    network = network_for(options.network, inputs.panel.links, format_from(args))
    panel = links_with_speeds(known_before(inputs.panel, [], len(inputs.panel), args.window_days)[0])
    labels = survey(panel, inputs.events, network, options).labels
    cleaned = cleaned_events(panel, inputs.events, labels, options.ahead_steps)
    if args.out:
        write_csv(args.out, HEADER, (_cells(o, panel.zone) for o in cleaned if o.result != DROPPED))
    if listed := [_cells(entry, panel.zone) for entry in cleaned if entry.result != KEPT]:
        print(format_table(HEADER, [list(map(without_controls, row)) for row in listed]), end="\n\n")
    summary = {"out": args.out and str(args.out), "reports": len(inputs.events)}
    print(json.dumps(summary | _counts(cleaned, labels)))


def _prepare(out: Path, args: argparse.Namespace) -> None:
    if out.suffix.lower() in (".xlsx", ".parquet", ".gz"):
        raise InputError(f"{out}: the cleaned events are plain CSV; give the file a name that ends in .csv")
    prepare_result(out, args)


def _cells(entry: CleanedEvent, zone: str | None) -> list[str]:
    logged = entry.logged
    return [
        *(format_moment(time_s, zone) for time_s in (entry.start_s, entry.end_s)),
        entry.link,
        entry.result,
        "" if logged is None else format_moment(logged.start_s, zone),
        logged.description if isinstance(logged, LoggedEvent) else "",
    ]


def _counts(cleaned: Sequence[CleanedEvent], labels: Labels) -> dict[str, float]:
    counts = Counter(entry.result for entry in cleaned)
    shares = {"removed_share": round(labels.removed_share, 3), "added_share": round(labels.added_share, 3)}
    return {result: counts[result] for result in RESULTS} | shares
