"""`wayside link evaluate`: detection figures for link methods and bundles, on the later part of the data."""

import argparse
import json
import logging
from dataclasses import asdict, replace
from pathlib import Path

from wayside_edge.commands.arguments import number_between
from wayside_edge.detectors.links.detector import LINK_METHODS
from wayside_edge.detectors.links.panel import Panel
from wayside_edge.errors import InputError
from wayside_edge.models.link_bundle import LinkBundle, load_link_bundle
from wayside_jobs import add_worker_arguments, resumable
from wayside_tools.files.link_data.local_times import unix_s
from wayside_tools.replay.link_scores import warn_of_mismatch
from wayside_training.commands.link_inputs import (
    LinkInputs,
    add_input_arguments,
    days,
    moment,
    prepare_result,
    read_inputs,
)
from wayside_training.commands.method_flags import add_method_flags, method_options
from wayside_training.links.evaluation import Split, Trial, step_of_share, try_bundles, try_method
from wayside_training.links.metrics import Truth, measure
from wayside_training.links.summary import PAIRED_HEADER, Evaluation, paired_rows
from wayside_training.reports.options import add_report_arguments
from wayside_training.text_tables import format_table

log = logging.getLogger(__name__)

# Of a month, this leaves the three weeks that most methods want for fitting.
DEFAULT_TEST_SHARE = 0.3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("names", nargs="+", metavar="METHOD_OR_BUNDLE", help=f"{', '.join(LINK_METHODS)}, or a fitted bundle")
    add("--data", nargs="+", type=Path, required=True, metavar="DATA", help="files of link data, or folders")
    split = parser.add_mutually_exclusive_group()
    split.add_argument(
        "--test-share",
        type=number_between(0, 1),
        metavar="S",
        help=f"test on this last part (default: {DEFAULT_TEST_SHARE}; for bundles, all after their fit)",
    )
    split.add_argument("--test-from", type=moment, metavar="TIME", help="test from this time on")
    add("--refit-days", type=days, metavar="N", help="fit again every N days of the test (default: never)")
    add_input_arguments(parser)
    add_report_arguments(parser)
    add("--plots", type=Path, metavar="DIR", help="also write the plots to this folder, as PNG")
    add_worker_arguments(parser)
    add_method_flags(parser)


@resumable()
def run(args: argparse.Namespace) -> None:
    names = list(dict.fromkeys(args.names))
    options = method_options(args, [name for name in names if name in LINK_METHODS])
    bundles = {name: _load(name) for name in names if name not in options}
    if not options and (args.refit_days or args.window_days):
        raise InputError("--refit-days and --window-days are for methods; a bundle is not fitted again")
    if args.report or args.plots:
        # Only these need matplotlib, which is slow to load.
        from wayside_training.reports import link_gallery, link_page, page

        for path in filter(None, (args.report, args.plots and args.plots / "plot.png")):
            prepare_result(path, args)
    inputs = _read_for(args, bundles)
    panel, events = inputs.panel, inputs.events or []
    first = _first_test_step(args, inputs, bundles, fitting=bool(options))
    trials = {}
    for name in names:
        if name in bundles:
            trials[name] = _try_bundle(name, bundles[name], panel, first)
        else:
            log.info("trying %s", name)
            split = Split(first, args.refit_days, args.window_days)
            trials[name] = try_method(name, panel, events, split, args.workers, **options[name])
    truth = Truth(panel.steps(first), events, None if inputs.judged is None else inputs.judged[first:])
    scores = {name: measure(truth, trial.verdicts) for name, trial in trials.items()}
    evaluation = Evaluation(panel, first, truth, inputs.events is not None, trials, scores)
    if args.format != "json":
        print(f"{evaluation.describe()} Brackets hold 95% intervals.\n")
        print(format_table(*evaluation.overall_table()), end="\n\n")
        if tests := paired_rows(evaluation.paired_tests()):
            print(f"Paired tests across links:\n\n{format_table(PAIRED_HEADER, tests)}\n")
    if args.format != "table":
        print(json.dumps(evaluation.as_json() | {"findings": [asdict(found) for found in inputs.findings]}))
    if args.report or args.plots:
        gallery = link_gallery.draw_gallery(evaluation, args.max_plots)
        if args.report:
            page.write_page(args.report, link_page.link_page(evaluation, gallery))
        if args.plots:
            gallery.write(args.plots)
            log.info(
                "misses and false alerts: %s",
                page.left_out_note(len(gallery.mistakes), gallery.mistakes_found),
            )


def _load(name: str) -> LinkBundle:
    if not Path(name).exists():
        raise InputError(
            f"{name}: is neither a bundle nor a method; the methods are {', '.join(LINK_METHODS)}"
        )
    return load_link_bundle(name)


def _read_for(args: argparse.Namespace, bundles: dict[str, LinkBundle]) -> LinkInputs:
    """At the bundles' interval, and on the clock that they were fitted to."""
    intervals_s = {bundle.interval_s for bundle in bundles.values()} | ({args.interval_s} - {None})
    if len(intervals_s) > 1:
        listed = " and ".join(f"{interval_s:g} s" for interval_s in sorted(intervals_s))
        raise InputError(f"models with intervals of {listed} cannot be compared in one run")
    inputs = read_inputs(args, min(intervals_s, default=None), bundles.values())
    zone = next((bundle.zone for bundle in bundles.values() if bundle.zone), inputs.panel.zone)
    return replace(inputs, panel=replace(inputs.panel, zone=zone))


def _first_test_step(
    args: argparse.Namespace, inputs: LinkInputs, bundles: dict[str, LinkBundle], fitting: bool
) -> int:
    panel = inputs.panel
    if args.test_from is not None:
        first = panel.step_at(unix_s(args.test_from, panel.zone))
    elif args.test_share is not None or fitting:
        first = step_of_share(panel, DEFAULT_TEST_SHARE if args.test_share is None else args.test_share)
    else:
        first = panel.step_at(max(bundle.provenance["until_s"] for bundle in bundles.values()))
        if first == len(panel):
            raise InputError(
                f"the data runs {inputs.period}, with nothing after what was fitted to: give later data, or "
                "fit with --until; --test-share 1 tests on all of it even so"
            )
    if first == len(panel) or (fitting and not first):
        purpose = "test on" if first else "fit to"
        raise InputError(f"the split leaves nothing to {purpose}: the data runs {inputs.period}")
    return first


def _try_bundle(name: str, bundle: LinkBundle, panel: Panel, first: int) -> Trial:
    if set(bundle.fitted.links).isdisjoint(panel.links):
        raise InputError(
            f"{name}: knows no link of the data; it has links such as {bundle.fitted.links[0]!r}"
        )
    warn_of_mismatch(name, bundle, panel)
    if max(first, panel.step_at(bundle.provenance["from_s"])) < panel.step_at(bundle.provenance["until_s"]):
        log.warning("%s: was fitted to part of the test period, which flatters its figures", name)
    return try_bundles({first: bundle}, panel)
