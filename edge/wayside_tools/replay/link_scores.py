"""Runs a link model over recorded data, a block of steps at a time, so that memory stays bounded."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wayside_edge.detectors.links.detector import Verdicts
from wayside_edge.detectors.links.panel import Panel
from wayside_edge.detectors.links.sensor_faults import stuck_history_s
from wayside_edge.models.link_bundle import LinkBundle
from wayside_tools.files.link_data.local_times import format_moment
from wayside_tools.files.link_data.storage import empty_grids, slabs

log = logging.getLogger(__name__)

# Steps times links. An array of a block takes 2 MB.
BLOCK_CELLS = 250_000


def detect_in_blocks(bundle: LinkBundle, panel: Panel, first: int = 0) -> Iterator[tuple[slice, Verdicts]]:
    # Every block goes over its history again, which would be most of the work in a shorter one.
    steps = max(1, BLOCK_CELLS // max(len(panel.links), len(bundle.fitted.links)), _history_steps(bundle))
    for start in range(first, len(panel), steps):
        yield slice(start, start + steps), bundle.detect(panel.steps(0, start + steps), start)


def with_history(bundle: LinkBundle, panel: Panel, earlier: Panel) -> tuple[Panel, int]:
    """A panel with as much of `earlier` as the model needs, and the step of it at which `panel` starts.

    The panel's links keep their columns, and its values stand where both have one.
    """
    earlier = earlier.steps(
        earlier.step_at(panel.start_s - _history_steps(bundle) * panel.interval_s),
        earlier.step_at(panel.start_s + len(panel) * panel.interval_s),
    )
    if not len(earlier):
        if bundle.detector.history_s:
            log.warning("--history is not used: it holds none of the time just before the data")
        return panel, 0
    start_s, links = min(earlier.start_s, panel.start_s), tuple(dict.fromkeys(panel.links + earlier.links))
    first, earlier_first = (round((one.start_s - start_s) / panel.interval_s) for one in (panel, earlier))
    values = empty_grids(list({**panel.values, **earlier.values}), first + len(panel), len(links))
    for source, offset in ((earlier, earlier_first), (panel, first)):
        for part in slabs(len(source), len(links)):
            for name, new in source.steps(part.start, part.stop).select(links).values.items():
                np.copyto(values[name][offset:][part], new, where=np.isfinite(new))
    return replace(panel, start_s=start_s, links=links, values=values), first


def warn_of_mismatch(source: str, bundle: LinkBundle, panel: Panel) -> None:
    expires_s = bundle.fitted.expires_s
    if expires_s is not None and panel.start_s + len(panel) * panel.interval_s > expires_s:
        expiry = format_moment(expires_s, bundle.zone)
        log.warning("%s: expired at %s, before the data ends; fit it again", source, expiry)
    if absent := [name for name in bundle.test_panel.values if name not in panel.values]:
        log.warning("%s: was fitted to data with %s, which this data lacks", source, ", ".join(absent))


def _history_steps(bundle: LinkBundle) -> int:
    return math.ceil((bundle.detector.history_s + stuck_history_s(bundle.interval_s)) / bundle.interval_s)
