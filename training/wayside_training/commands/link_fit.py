"""`wayside link fit`: link data in, a link bundle out."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from wayside_edge.detectors.links.detector import LINK_METHODS
from wayside_edge.errors import InputError
from wayside_export.link_bundles import write_link_bundle
from wayside_jobs import add_worker_arguments, resumable
from wayside_tools.files.link_data.local_times import format_moment, unix_s
from wayside_training.commands.link_inputs import add_input_arguments, moment, prepare_result, read_inputs
from wayside_training.commands.method_flags import add_method_flags, method_options
from wayside_training.links.evaluation import known_before
from wayside_training.links.fitting import fit_links


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "method",
        choices=LINK_METHODS,
        metavar="METHOD",
        help=f"{', '.join(LINK_METHODS)}; with --help, its own options are listed too",
    )
    parser.add_argument("data", nargs="+", type=Path, metavar="DATA", help="files of link data, or folders")
    parser.add_argument("--out", type=Path, required=True, help="the bundle to write")
    parser.add_argument("--until", type=moment, metavar="TIME", help="fit to the data before this time only")
    add_input_arguments(parser)
    add_worker_arguments(parser)
    add_method_flags(parser)


@resumable()
def run(args: argparse.Namespace) -> None:
    options = method_options(args, [args.method])[args.method]
    prepare_result(args.out, args)
    inputs = read_inputs(args, args.interval_s)
    whole = inputs.panel
    stop = len(whole) if args.until is None else whole.step_at(unix_s(args.until, whole.zone))
    if not stop:
        raise InputError(f"--until leaves nothing to fit to: the data runs {inputs.period}")
    panel, events = known_before(whole, inputs.events or [], stop, args.window_days)
    bundle = fit_links(args.method, panel, events, args.workers, **options)
    write_link_bundle(args.out, bundle)
    fitted = bundle.fitted
    summary = {
        "model": str(args.out),
        "method": args.method,
        "bytes": args.out.stat().st_size,
        "links": len(fitted.links),
        "skipped_links": sorted(set(panel.links) - set(fitted.links)),
        "interval_s": panel.interval_s,
        "zone": panel.zone,
        "from": format_moment(bundle.provenance["from_s"], panel.zone),
        "until": format_moment(bundle.provenance["until_s"], panel.zone),
        "expires": None if fitted.expires_s is None else format_moment(fitted.expires_s, panel.zone),
        "events": len(events),
        "options": bundle.provenance["options"],
        "findings": [asdict(finding) for finding in inputs.findings],
    }
    print(json.dumps(summary))
