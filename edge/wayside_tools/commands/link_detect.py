"""`wayside link detect`: a score and an alert for each row of link data."""

import argparse
import logging
import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from wayside_edge.detectors.links.panel import Panel
from wayside_edge.detectors.links.stuck_flow import STUCK_SCORE
from wayside_edge.models.link_bundle import LinkBundle, load_link_bundle
from wayside_edge.wording import short_list
from wayside_tools.files.link_data import LinkTable, add_format_arguments, format_from, read_links
from wayside_tools.files.link_data.findings import Findings
from wayside_tools.files.link_data.local_times import format_moment
from wayside_tools.files.link_data.storage import empty_grids
from wayside_tools.files.link_data.table import leave_out_stuck
from wayside_tools.files.tables import write_csv
from wayside_tools.files.tables.spreadsheet import WrittenTime
from wayside_tools.replay.link_scores import detect_in_blocks, warn_of_mismatch, with_history

log = logging.getLogger(__name__)

# For rows that cannot be scored. It is fixed, so that no row's output depends on the rows after it.
LOWEST_SCORE = -9999.0
# Of those that are stuck, in the log.
MAX_LINKS_EXPLAINED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a bundle from `wayside link fit`")
    parser.add_argument("data", nargs="+", type=Path, metavar="DATA", help="files of link data, or folders")
    parser.add_argument(
        "--history", type=Path, action="append", metavar="FILE", help="earlier data, which gets no rows"
    )
    parser.add_argument("--explain", action="store_true", help="add a column that gives each alert's reason")
    add_format_arguments(parser)


def run(args: argparse.Namespace) -> None:
    bundle = load_link_bundle(args.model)
    link_format = format_from(args).for_bundles([bundle])
    # A sensor may have been stuck since the history, so the two are searched together.
    as_written = replace(link_format, keep_stuck=True)
    table = read_links(args.data, as_written, bundle.interval_s, bundle.further_columns)
    panel, first = table.panel, 0
    if len(panel):
        if args.history:
            earlier = read_links(args.history, as_written, bundle.interval_s, bundle.further_columns).panel
            panel, first = with_history(bundle, panel, earlier)
        if not link_format.keep_stuck:
            panel = leave_out_stuck(panel, findings := Findings())
            findings.warn()
        warn_of_mismatch(str(args.model), bundle, table.panel)
    header = ["time", "link", "score", "alert"] + ["explanation"] * args.explain
    # Nothing is printed until all is scored, so a failure never leaves a table that looks whole.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scores.csv")
        write_csv(path, header, _rows(bundle, table, panel, first, args.explain))
        with path.open("rb") as file:
            shutil.copyfileobj(file, sys.stdout.buffer)
    sys.stdout.flush()


def _rows(
    bundle: LinkBundle, table: LinkTable, panel: Panel, first: int, explain: bool
) -> Iterator[tuple[str | float, ...]]:
    """The table's own steps start at step `first` of `panel`."""
    # Traffic follows the clock at the road, in whichever zone this data's times are written.
    panel = replace(panel, zone=bundle.zone or panel.zone)
    scores, alerts = empty_grids(["score", "alert"], len(panel), len(panel.links)).values()
    # By link, the last step at which it was stuck.
    stuck_steps: dict[str, int] = {}
    for steps, verdicts in detect_in_blocks(bundle, panel, first):
        scores[steps], alerts[steps] = verdicts.score, verdicts.alert
        stuck = verdicts.score == STUCK_SCORE
        for column in np.flatnonzero(stuck.any(axis=0)).tolist():
            stuck_steps[panel.links[column]] = steps.start + int(np.flatnonzero(stuck[:, column])[-1])
    for link, step in list(stuck_steps.items())[:MAX_LINKS_EXPLAINED]:
        moment = format_moment(panel.start_s + step * panel.interval_s, panel.zone)
        log.warning("link %r, last at %s: %s", link, moment, bundle.explain(panel, step, link))
    if more := list(stuck_steps)[MAX_LINKS_EXPLAINED:]:
        log.warning("further links whose flow is stuck: %s", short_list(more))
    total = unscored = 0
    for rows in table.rows():
        score, alert = rows.pick(scores[first:], np.nan), rows.pick(alerts[first:], 0).astype(int)
        total, unscored = total + len(score), unscored + int(np.isnan(score).sum())
        columns = [
            map(WrittenTime, rows.time),
            rows.link,
            np.fmax(score, LOWEST_SCORE).tolist(),
            alert.tolist(),
        ]
        if explain:
            cells = zip(alert.tolist(), (rows.step + first).tolist(), rows.link, strict=True)
            columns.append(bundle.explain(panel, step, link) if on else "" for on, step, link in cells)
        yield from zip(*columns, strict=True)
    if unscored:
        message = "%d of %d rows could not be scored, and have the score %g and no alert%s"
        log.warning(message, unscored, total, LOWEST_SCORE, _unknown_links(bundle, table.panel))


def _unknown_links(bundle: LinkBundle, panel: Panel) -> str:
    unknown = sorted(set(panel.links) - set(bundle.fitted.links))
    return f"; links that the model does not know: {short_list(unknown)}" if unknown else ""
