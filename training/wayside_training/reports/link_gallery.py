"""Chooses and draws the plots of a link evaluation."""

import math
import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from wayside_edge.detectors.links.detector import Verdicts
from wayside_tools.files.output import replace_file
from wayside_training.links.matching import Case
from wayside_training.links.summary import Evaluation
from wayside_training.reports.link_plots import Excerpt, draw_contour, draw_overview, draw_series
from wayside_training.reports.page import Picture
from wayside_training.reports.plotting import render
from wayside_training.reports.selection import take_in_turn

# Shown on each side: two hours of 5-minute data.
MARGIN_STEPS = 24
# Of a longer event or alert only the start is shown.
MAX_SPAN_STEPS = 300
# Well within any file system's limit on a name.
MAX_NAME_CHARS = 40


@dataclass(frozen=True)
class Spot:
    """Something to plot. Steps count from the start of the test."""

    method: str
    what: str
    link: int
    first: int
    stop: int
    # The step that the detector is asked about.
    focus: int


@dataclass
class Gallery:
    """Each picture is under a name that is safe for a file."""

    overviews: dict[str, Picture] = field(default_factory=dict)
    examples: dict[str, Picture] = field(default_factory=dict)
    mistakes: dict[str, Picture] = field(default_factory=dict)
    mistakes_found: int = 0

    def write(self, folder: Path) -> None:
        for name, picture in (self.overviews | self.examples | self.mistakes).items():
            replace_file(folder / f"{name}.png", picture.png)


def draw_gallery(evaluation: Evaluation, max_plots: int) -> Gallery:
    gallery, test, queues, stems = Gallery(), evaluation.truth.panel, [], {}
    for number, (method, scores) in enumerate(evaluation.scores.items(), 1):
        stem = stems[method] = f"{number}-{_file_safe(Path(method).stem)}"
        height_in = min(1.6 + 0.13 * len(test.links), 7.0)
        png = render(partial(draw_overview, test, scores.matches), height_in)
        gallery.overviews[f"{stem}-overview"] = Picture(method, png)
        spot = _example(evaluation, method)
        gallery.examples[f"{stem}-series"] = _series(evaluation, spot)
        excerpt = _excerpt(evaluation, spot)
        if contour := excerpt.contour():
            caption = f"{method}: the same steps, and the contour at {evaluation.moment(excerpt.focus)}."
            png = render(partial(draw_contour, excerpt, *contour), 5.0)
            gallery.examples[f"{stem}-contour"] = Picture(caption, png)
        missed = _misses(evaluation, method)
        queues += [missed, _false_alerts(evaluation, method, max_plots)]
        gallery.mistakes_found += len(missed) + scores.overall.false_alerts
    chosen = sorted(take_in_turn(queues, max_plots), key=lambda spot: list(stems).index(spot.method))
    for number, spot in enumerate(tqdm(chosen, desc="plotting", mininterval=1.0, disable=len(chosen) < 2), 1):
        name = f"{stems[spot.method]}-{number:03}-{_file_safe(spot.what)}-{_file_safe(test.links[spot.link])}"
        gallery.mistakes[name] = _series(evaluation, spot)
    return gallery


def _example(evaluation: Evaluation, method: str) -> Spot:
    """The first detection, or else the longest alert, or else the first steps."""
    matches = evaluation.scores[method].matches
    for case in matches.cases:
        if len(hits := np.argwhere(matches.alert[case.steps, case.links])):
            step, link = case.steps.start + int(hits[0, 0]), case.links[hits[0, 1]]
            return Spot(method, "first detection", link, case.steps.start, case.steps.stop, step)
    start = Spot(method, "start of the test", 0, 0, MAX_SPAN_STEPS, 0)
    return next(iter(_false_alerts(evaluation, method, 1)), start)


def _misses(evaluation: Evaluation, method: str) -> list[Spot]:
    """The longest first, each on the nearest of its links that measured anything."""

    def spot(case: Case) -> Spot:
        link = next(link for link in case.links if evaluation.truth.judged[case.steps, link].any())
        first, stop = case.steps.start, case.steps.stop
        return Spot(method, "miss", link, first, stop, first + min(stop - first, MAX_SPAN_STEPS) // 2)

    matches = evaluation.scores[method].matches
    missed = [spot(case) for case, s in zip(matches.cases, matches.delays_s, strict=True) if math.isnan(s)]
    return sorted(missed, key=lambda spot: spot.first - spot.stop)


def _false_alerts(evaluation: Evaluation, method: str, limit: int) -> list[Spot]:
    """The longest first."""
    runs, what = evaluation.scores[method].matches.false, "false alert" if evaluation.labelled else "alert"
    return [
        Spot(method, what, int(runs.link[n]), int(runs.first[n]), int(runs.stop[n]), int(runs.first[n]))
        for n in np.argsort(runs.first - runs.stop, kind="stable")[:limit]
    ]


def _excerpt(evaluation: Evaluation, spot: Spot) -> Excerpt:
    trial, truth, offset = evaluation.trials[spot.method], evaluation.truth, evaluation.first_test_step
    first = max(0, spot.first - MARGIN_STEPS)
    stop = min(min(spot.stop, spot.focus + MAX_SPAN_STEPS) + MARGIN_STEPS, len(truth.panel))
    cells = np.s_[first:stop, spot.link]
    return Excerpt(
        bundle=trial.bundle_at(offset + spot.focus),
        panel=evaluation.panel,
        link=truth.panel.links[spot.link],
        steps=slice(offset + first, offset + stop),
        focus=offset + spot.focus,
        verdicts=Verdicts(trial.verdicts.score[cells], trial.verdicts.alert[cells]),
        in_event=truth.marks[cells],
    )


def _series(evaluation: Evaluation, spot: Spot) -> Picture:
    excerpt = _excerpt(evaluation, spot)
    why = "The link was not fitted."
    if excerpt.fitted:
        why = excerpt.bundle.explain(evaluation.panel, excerpt.focus, excerpt.link)
    caption = f"{spot.method}: {spot.what} on {excerpt.link}. At {evaluation.moment(excerpt.focus)}: {why}"
    return Picture(caption, render(partial(draw_series, excerpt), 4.6))


def _file_safe(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[:MAX_NAME_CHARS]
