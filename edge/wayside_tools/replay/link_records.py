"""Replays link records through the pipeline: derived from the reports, or read from a table."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from wayside_edge.alerts.alert import Alert
from wayside_edge.detectors.links.live.derived import COLUMNS
from wayside_edge.detectors.links.live.gathering import Closing
from wayside_edge.detectors.links.live.records import LinkRecord, records_of
from wayside_edge.detectors.links.panel import QUANTITIES, Panel
from wayside_edge.errors import InputError
from wayside_edge.models.link_bundle import LinkBundle
from wayside_edge.pipeline import Pipeline
from wayside_tools.files.link_data import LinkFormat, read_links
from wayside_tools.files.tables import TableOptions, write_csv
from wayside_tools.replay.reports import Backlog

log = logging.getLogger(__name__)

_LINK_FLAGS = re.compile(r"--(\w+-columns?|(flow|speed|density|occupancy)-unit|link-lengths|interval-s)\b")

# Detectors are quicker on many intervals at once, and this many records take some tens of megabytes.
BATCH_RECORDS = 50_000


def replay_with_links(
    pipeline: Pipeline,
    reports: Backlog,
    bundles: Sequence[LinkBundle],
    data: Path | None,
    data_options: TableOptions,
    out: Path | None,
) -> Iterator[Alert]:
    """Without `data` the records are derived, and written to `out` if that is given."""
    watch, derived = pipeline.watch_links(), list[LinkRecord]()
    for bundle in bundles:
        watch.set_model(bundle)
    if data is not None:
        further = {name for bundle in bundles for name in bundle.test_panel.values}.difference(QUANTITIES)
        # The models find stuck sensors themselves, as on a node.
        link_format = LinkFormat(
            **asdict(data_options),
            keep_stuck=True,
            further_columns=tuple(sorted(further)),
            fitted_links=tuple(link for bundle in bundles for link in bundle.fitted.links),
        )
        try:
            panel = read_links([data], link_format).panel
        except InputError as error:
            if not _LINK_FLAGS.search(str(error)):
                raise
            raise InputError(
                f"{error}. Only the link commands have all of these options. Here, use --column with the "
                "unit in the name, as in --column link=Station,flow_count=Volume"
            ) from error
        _check_links(bundles, panel.links, f"in {data}")
        yield from play_panel(pipeline, reports, panel)
    else:
        _check_links(bundles, watch.places.links, "a road or a link of the site")
        if out is not None:
            # A wrong path is found out before the long work.
            _write(out, [])
        watch.derive(derived.extend if out is not None else lambda _: None)
        yield from reports.play(pipeline)
    if out is not None:
        _write(out, derived)
    for model in watch.models.values():
        for problem in model.problems(model.gatherer.closed_s):
            log.warning("%s", problem)


def play_panel(pipeline: Pipeline, reports: Backlog, panel: Panel) -> Iterator[Alert]:
    """Both in the order of their times. Each interval is judged as it ends."""
    watch, records = pipeline.watch_links(), records_of(panel)
    while batch := list(islice(records, BATCH_RECORDS)):
        for record in batch:
            watch.add(record)
        watch.closing = Closing(horizon_s=(now_s := batch[-1].time_s))
        yield from reports.play(pipeline, now_s)
        yield from pipeline.advance(now_s)
    watch.closing = Closing(horizon_s=math.inf)
    yield from reports.play(pipeline)
    yield from pipeline.judge_links(panel.start_s + len(panel) * panel.interval_s)


def _check_links(bundles: Sequence[LinkBundle], links: Iterable[str], where: str) -> None:
    for bundle in (bundle for bundle in bundles if set(bundle.fitted.links).isdisjoint(links)):
        first = bundle.fitted.links[0]
        raise InputError(f"none of the {bundle.method} model's links, such as {first!r}, is {where}")


def _write(path: Path, records: Sequence[LinkRecord]) -> None:
    rows: Iterator[Sequence[str | float]] = (
        (
            datetime.fromtimestamp(one.time_s, UTC).isoformat(),
            one.link,
            *(one.values[name] for name in COLUMNS),
        )
        for one in records
    )
    write_csv(path, ("time", "link", *COLUMNS), rows)
