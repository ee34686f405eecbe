"""`wayside link anomalies`: where and when flows left a `reconcile` model's intervals, as CSV."""

import argparse
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

from wayside_edge.commands.arguments import integer_from
from wayside_edge.detectors.links.detector import Fitted
from wayside_edge.detectors.links.methods.reconcile.model import Model
from wayside_edge.detectors.links.panel import FLOW, Panel
from wayside_edge.errors import InputError
from wayside_edge.models.link_bundle import LinkBundle, load_link_bundle
from wayside_jobs import add_worker_arguments, resumable, run_jobs
from wayside_tools.files.link_data import add_format_arguments, format_from, read_links
from wayside_tools.files.link_data.local_times import format_moment, unix_s
from wayside_tools.files.tables import Header, write_csv
from wayside_tools.replay.link_scores import warn_of_mismatch
from wayside_training.commands.link_inputs import moment
from wayside_training.links.methods.reconcile.anomalies import COUNT_COLUMNS, SIDES, AnomalyCounts
from wayside_training.links.methods.reconcile.attributes import AttributeTable
from wayside_training.links.methods.reconcile.fitting import fit_model
from wayside_training.links.methods.reconcile.options import Options
from wayside_training.links.methods.reconcile.regression import MIN_DAYS
from wayside_training.links.methods.reconcile.validation import Block, blocks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a bundle from `wayside link fit reconcile`")
    add("data", nargs="+", type=Path, metavar="DATA", help="files of link data, or folders")
    add(
        "--by",
        nargs="+",
        default=[],
        metavar="NAME",
        help="one attribute or two (default: the whole network)",
    )
    add("--from", dest="start", type=moment, metavar="TIME", help="count from here; earlier data is history")
    add("--until", type=moment, metavar="TIME", help="count the data before this time only")
    add("--side", choices=SIDES, default="above", help="of the interval (default: above, as in the paper)")
    add(
        "--period-h",
        type=int,
        choices=(1, 2, 3, 4, 6, 8, 12, 24),
        default=6,
        help="hours in each part of the day (default: 6)",
    )
    add(
        "--window-days",
        type=integer_from(MIN_DAYS + 1),
        metavar="W",
        help="fit again for each day, to the W days before it; the paper takes 14 (default: never)",
    )
    add_format_arguments(parser)
    add_worker_arguments(parser)


@resumable()
def run(args: argparse.Namespace) -> None:
    bundle = load_link_bundle(args.model)
    if bundle.method != "reconcile":
        raise InputError(f"{args.model}: is a {bundle.method} model; this needs `wayside link fit reconcile`")
    model = Model.from_fitted(bundle.fitted)
    by = list(dict.fromkeys(_attribute(model, name) for name in args.by))
    panel, first = _read(args, bundle)
    counts = AnomalyCounts(by, args.side, args.period_h, panel.interval_s)
    if args.window_days:
        days = list(blocks(panel, args.window_days, first))
        refit = partial(_refit, _options_of(bundle, model))
        for block, refitted in zip(days, run_jobs(refit, days, "fitting", args.workers), strict=True):
            start_s = panel.start_s + first * panel.interval_s
            counts.add(
                Model.from_fitted(refitted), block.panel, max(block.first, block.panel.step_at(start_s))
            )
    else:
        warn_of_mismatch(str(args.model), bundle, panel)
        counts.add(model, panel, first)
    with tempfile.TemporaryDirectory() as folder:
        write_csv(path := Path(folder, "anomalies.csv"), [*by, *COUNT_COLUMNS], counts.rows())
        sys.stdout.buffer.write(path.read_bytes())
    sys.stdout.flush()


def _attribute(model: Model, name: str) -> str:
    names = tuple(model.hierarchy.attributes)
    if (found := Header(names, "").find(name)) is None:
        known = f"it has {', '.join(names)}" if names else "it was fitted without --attributes"
        raise InputError(f"--by {name}: the model has no such attribute; {known}")
    return found


def _read(args: argparse.Namespace, bundle: LinkBundle) -> tuple[Panel, int]:
    """The model's links, and the first step to count."""
    link_format = format_from(args).for_bundles([bundle])
    whole = read_links(args.data, link_format, bundle.interval_s).panel
    panel = replace(whole, zone=bundle.zone or whole.zone).select(bundle.fitted.links)
    if FLOW not in panel.values or not panel.measured.any():
        raise InputError(f"{args.data[0]}: has no flows for the model's links, such as {panel.links[0]!r}")
    first, stop = (
        otherwise if given is None else panel.step_at(unix_s(given, panel.zone))
        for given, otherwise in ((args.start, 0), (args.until, len(panel)))
    )
    if first >= stop:
        span = " to ".join(format_moment(time_s, panel.zone) for time_s in panel.time_s[[0, -1]])
        raise InputError(f"--from and --until leave nothing to count: the data runs from {span}")
    return panel.steps(0, stop), first


def _options_of(bundle: LinkBundle, model: Model) -> Options:
    values = {
        name: dict(zip(model.links, column, strict=True))
        for name, column in model.hierarchy.attributes.items()
    }
    terms = "paper" if model.shapes is None else "shapes"
    own = {"attributes": AttributeTable("the model", values), "terms": terms}
    return Options(**bundle.provenance["options"] | own)


def _refit(options: Options, block: Block) -> Fitted:
    try:
        return fit_model(block.training, (), options)[0].to_fitted({})
    except InputError as error:
        day = format_moment(block.panel.time_s[block.first], block.panel.zone)
        raise InputError(f"the fit for {day}: {error}") from error
