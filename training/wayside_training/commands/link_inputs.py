"""What `link fit` and `link evaluate` both read: link data, and its events or labels."""

import argparse
import logging
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Bools
from wayside_edge.commands.arguments import number_between
from wayside_edge.detectors.links.panel import QUANTITIES, Panel
from wayside_edge.errors import InputError
from wayside_edge.models.link_bundle import LinkBundle
from wayside_tools.files.link_data import Finding, add_format_arguments, format_from, read_links
from wayside_tools.files.link_data.agencies import PEMS_ZONE
from wayside_tools.files.link_data.local_times import format_moment
from wayside_tools.files.output import is_among, prepare_output
from wayside_training.links.event_files import LABEL_THRESHOLD, events_from_labels, read_link_events
from wayside_training.links.events import LinkEvent

log = logging.getLogger(__name__)

# From a quarter of an hour to a century.
days = number_between(0.01, 36_500)


@dataclass(frozen=True)
class LinkInputs:
    # Without the labels, so that no method can see them.
    panel: Panel
    findings: tuple[Finding, ...]
    # None if neither events nor labels were given.
    events: list[LinkEvent] | None
    # (step, link): which steps have a label. None if all count.
    judged: Bools | None = None

    @property
    def period(self) -> str:
        panel = self.panel
        end_s = panel.start_s + len(panel) * panel.interval_s
        return f"from {format_moment(panel.start_s, panel.zone)} until {format_moment(end_s, panel.zone)}"


def moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    try:
        return datetime.fromtimestamp(float(text), UTC)
    except (ValueError, OverflowError, OSError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time such as 2026-03-02 or 2026-03-02T08:00, or Unix seconds"
        ) from None


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    truth = parser.add_mutually_exclusive_group()
    truth.add_argument("--events", type=Path, metavar="FILE", help="known incidents: start, end and link")
    truth.add_argument(
        "--label-column", metavar="NAME", help=f"a column that is {LABEL_THRESHOLD} or more in an incident"
    )
    parser.add_argument("--stations", type=Path, metavar="FILE", help="for events from a PeMS export")
    parser.add_argument(
        "--window-days", type=days, metavar="W", help="fit to the latest W days only (default: to all)"
    )
    parser.add_argument(
        "--interval-s", type=number_between(1), metavar="S", help="combine the data into longer intervals"
    )
    add_format_arguments(parser)


def prepare_result(out: Path, args: argparse.Namespace) -> None:
    """Refuses a file that the command line also names as an input."""
    others = [value for name, value in vars(args).items() if name not in ("out", "report")]
    named = [one for value in others for one in (value if isinstance(value, list) else [value])]
    if out.is_file() and is_among(out, [one for one in named if isinstance(one, Path)]):
        raise InputError(f"{out}: is one of the inputs, and would be lost; name another file to write")
    prepare_output(out)


def read_inputs(
    args: argparse.Namespace,
    interval_s: float | None,
    bundles: Collection[LinkBundle] = (),
) -> LinkInputs:
    """`bundles` are those that the data is for."""
    link_format, label = format_from(args).for_bundles(bundles), args.label_column
    zone = link_format.zone
    if args.stations and not args.events:
        raise InputError("--stations only places the events of --events, which is not given")
    if label in QUANTITIES:
        raise InputError(f"--label-column: {label} is a measurement, not a label")
    if args.stations and not zone:
        # The patrol's log is on this clock. Data on the machine's would miss its events by hours.
        zone = PEMS_ZONE
        log.info("times without an offset are taken to be in %s, like those of PeMS", zone)
    further = (*link_format.further_columns, label) if label else link_format.further_columns
    link_format = replace(link_format, further_columns=further, zone=zone)
    optional_columns = [name for bundle in bundles for name in bundle.further_columns]
    table = read_links(args.data, link_format, interval_s, optional_columns)
    panel = table.panel
    if not panel.measured.any():
        raise InputError(f"{args.data[0]}: holds no measurement")
    if label:
        unlabelled = replace(panel, values={name: v for name, v in panel.values.items() if name != label})
        return LinkInputs(unlabelled, table.findings, events_from_labels(panel, label), _judged(panel, label))
    if not args.events:
        return LinkInputs(panel, table.findings, None)
    events = read_link_events(args.events, replace(link_format, zone=panel.zone), args.stations)
    links = set(panel.links)
    if elsewhere := [event.links[0] for event in events if links.isdisjoint(event.links)]:
        if len(elsewhere) == len(events):
            raise InputError(
                f"{args.events}: no event is on a link of the data; it names {elsewhere[0]!r}, "
                f"and the data has links such as {panel.links[0]!r}"
            )
        message = "%s: left out %d of %d events on links that the data lacks, such as %r"
        log.warning(message, args.events, len(elsewhere), len(events), elsewhere[0])
    return LinkInputs(panel, table.findings, [e for e in events if not links.isdisjoint(e.links)])


def _judged(panel: Panel, label: str) -> Bools | None:
    """An empty label says nothing, unless incidents are all that is marked."""
    labels = panel.values[label]
    if not (labels < LABEL_THRESHOLD).any():
        return None
    if empty := int((np.isnan(labels) & panel.measured).sum()):
        log.warning("%d intervals have no value in %s, and count neither as events nor as free", empty, label)
    return ~np.isnan(labels)
