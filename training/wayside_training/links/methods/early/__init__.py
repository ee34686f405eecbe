"""Fits `early` (Duan, Wu and Qian): cleans the labels, trains the networks and exports them."""

import argparse
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wayside_edge.commands.arguments import integer_from, number_between
from wayside_edge.detectors.links.detector import Fitted
from wayside_edge.detectors.links.methods.early.detector import GRAPH_NAME
from wayside_edge.detectors.links.methods.early.features import Reference
from wayside_edge.detectors.links.methods.early.windows import Windows
from wayside_edge.detectors.links.panel import DAY_S, SPEED, Panel
from wayside_edge.errors import InputError
from wayside_edge.wording import counted
from wayside_export.shared_graph import export_shared_graph
from wayside_jobs import Workers, run_jobs
from wayside_training.links.cleaning.labels import label_ahead
from wayside_training.links.cleaning.survey import (
    CleaningOptions,
    Survey,
    add_cleaning_arguments,
    links_with_speeds,
    survey,
)
from wayside_training.links.events import LinkEvent
from wayside_training.links.matching import find_spells
from wayside_training.links.methods.early.examples import Parts, split_examples
from wayside_training.links.methods.early.learning import Lesson, learn
from wayside_training.links.methods.early.reference import learn_reference, with_last_weeks
from wayside_training.links.road_network import network_for

log = logging.getLogger(__name__)

ENCODERS, SHARINGS = ("transformer", "graph"), ("auto", "shared", "per-link")
# Every day of the week must have been seen.
MIN_DAYS = 7
# With fewer, a link's validation parts hold too few to set a threshold on.
ANOMALIES_FOR_OWN_MODEL = 200
# The export is checked on so many examples without anomalies, and as many with.
CHECKED_ROWS = 128


@dataclass(frozen=True)
class Options(CleaningOptions):
    ahead_steps: int = 3
    encoder: str = "transformer"
    models: str = "auto"
    anomaly_weight: float | None = None
    training_steps: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, choices in (("encoder", ENCODERS), ("models", SHARINGS)):
            if getattr(self, name) not in choices:
                raise InputError(f"--{name} must be one of {', '.join(choices)}")


@dataclass(frozen=True)
class Prepared:
    # Of the links that have speeds.
    panel: Panel
    survey: Survey
    reference: Reference
    windows: Windows
    parts: Parts


def add_arguments(group: argparse._ArgumentGroup) -> None:
    add, defaults = group.add_argument, Options()
    add_cleaning_arguments(group, defaults)
    add(
        "--encoder",
        choices=ENCODERS,
        help=f"graph adds a graph network in front (default: {defaults.encoder})",
    )
    add(
        "--models",
        choices=SHARINGS,
        help="auto, the default, gives links with many anomalies their own model",
    )
    add(
        "--anomaly-weight",
        type=number_between(0.01, 10_000),
        metavar="W",
        help="of an anomalous interval in the loss (default: by how rare they are)",
    )
    add(
        "--training-steps",
        type=integer_from(1),
        metavar="N",
        help="of gradient descent, for each model (default: by the number of anomalies)",
    )
    add("--seed", type=integer_from(0), help=f"for all that is random (default: {defaults.seed})")


def prepare(panel: Panel, events: Sequence[LinkEvent], options: Options) -> Prepared:
    """The features and labels that `fit` learns from."""
    network = network_for(options.network, panel.links)
    panel = links_with_speeds(panel)
    days = np.isfinite(panel.get(SPEED)).any(axis=1).sum() * panel.interval_s / DAY_S
    if days < MIN_DAYS:
        raise InputError(
            f"the history is too short: early needs {MIN_DAYS} days of speeds, and it has "
            f"{math.floor(100 * days) / 100:g}, gaps aside"
        )
    if not events:
        raise InputError(
            "early learns from known incidents, and there are no events in the time that it is fitted to: "
            "give some of that time with --events or --label-column, or use auto, which needs none"
        )
    found = survey(panel, events, network, options)
    parts = split_examples(label_ahead(found.labels.anomalous, options.ahead_steps), found.judged)
    reference = learn_reference(panel, found, int(parts.training.steps[-1]) + 1)
    return Prepared(panel, found, reference, Windows.of(panel, reference), parts)


def fit(panel: Panel, events: Sequence[LinkEvent], options: Options, workers: Workers) -> Fitted:
    data = prepare(panel, events, options)
    own, links = _own_parts(data, options.models), data.panel.links
    sources = [(data.windows.around(link), parts) for link, parts in own.items()]
    # The shared model learns from every link, also from those that do not use it.
    sources += [(data.windows, data.parts)] * (len(own) < len(links))
    by_graph = options.encoder == "graph"
    settings = (options.training_steps, options.anomaly_weight, options.seed)
    lessons = [Lesson(windows, parts, by_graph, *settings, len(sources) == 1) for windows, parts in sources]
    models = list(run_jobs(learn, lessons, "training", workers))
    model_of = np.full(len(links), len(own))
    model_of[list(own)] = np.arange(len(own))
    f1 = [round(model.f1, 3) for model in models]
    message = "F1 of the alerts on the last validation part: %.2f (median of %s)"
    log.info(message, np.median(f1), counted(len(f1), "model"))

    examples = data.parts.training
    ranked = np.argsort(examples.targets.sum(axis=1))
    checked = np.concatenate([ranked[:CHECKED_ROWS], ranked[-CHECKED_ROWS:]])
    rows = data.windows.rows(examples.steps[checked], examples.links[checked])
    graph, weights = export_shared_graph([model.network for model in models], rows)
    names, arrays = with_last_weeks(data.reference, panel.interval_s).pack()
    arrays |= {"weights": weights, "model_of": model_of, "threshold": np.array([m.threshold for m in models])}
    names |= {"interval_s": panel.interval_s, "validation_f1": f1}
    return Fitted(links, names, arrays, {GRAPH_NAME: graph})


def _own_parts(data: Prepared, sharing: str) -> dict[int, Parts]:
    """The examples of each link that gets a model of its own."""
    links = data.panel.links
    anomalies = np.bincount(find_spells(data.survey.labels.anomalous).link, minlength=len(links))
    least = {"auto": ANOMALIES_FOR_OWN_MODEL, "shared": np.inf, "per-link": 0}[sharing]
    wanted = np.flatnonzero(anomalies >= least).tolist()
    own = {link: Parts(*(part.on_link(link) for part in data.parts)) for link in wanted}
    if lacking := [link for link, parts in own.items() if not parts.all_have_anomalies]:
        log.warning(
            "%d of %d links, such as %r, lack anomalies to train or validate on, and use a shared model",
            *(len(lacking), len(links), links[lacking[0]]),
        )
    return {link: parts for link, parts in own.items() if link not in lacking}
