"""Freezes what a link method has learned into a bundle."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wayside_edge.detectors.links.detector import Fitted, make_detector
from wayside_edge.detectors.links.panel import Panel
from wayside_edge.models.link_bundle import LinkBundle, pack_link_bundle, parse_link_bundle
from wayside_tools.files.output import replace_file

# Enough for every method's persistence and short windows, and small beside what it has learned.
SELF_TEST_STEPS = 32


def freeze(method: str, fitted: Fitted, panel: Panel, provenance: dict[str, Any]) -> LinkBundle:
    """The self-test is the last steps that were measured in `panel`, the data that it was fitted to."""
    stop = int(np.flatnonzero(panel.measured.any(axis=1))[-1]) + 1
    test = panel.steps(max(0, stop - SELF_TEST_STEPS), stop).select(fitted.links)
    # In UTC, so that the test holds on a machine in any zone.
    test = replace(test, start_s=float(test.local_s[0]), zone="UTC")
    scores = make_detector(method, fitted).detect(test).score
    return LinkBundle(
        method, int(time.time()), panel.interval_s, panel.zone, fitted, provenance, test, scores
    )


def write_link_bundle(path: Path, bundle: LinkBundle) -> None:
    """Only a bundle that loads is written."""
    data = pack_link_bundle(bundle)
    parse_link_bundle(data, str(path))
    replace_file(path, data)
