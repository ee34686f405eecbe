"""Runs in, a bundle out."""

import logging
import zlib
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from importlib import metadata
from itertools import chain
from typing import Any

import numpy as np
import torch

from wayside_edge.arrays import Floats
from wayside_edge.detectors.network import Output
from wayside_edge.detectors.vehicles.incidents import Decision
from wayside_edge.errors import InputError
from wayside_edge.models.bundle import Bundle, load_bundle
from wayside_edge.wording import counted
from wayside_export.bundles import make_bundle
from wayside_export.onnx_graph import export_graph, load_weights
from wayside_jobs import Workers, run_jobs
from wayside_training.vehicles.examples import Strip, collect
from wayside_training.vehicles.figures import Figures, summarise
from wayside_training.vehicles.fitting import batches_in, fit
from wayside_training.vehicles.networks import MemoryNetwork, PaperNetwork
from wayside_training.vehicles.recipes import Recipe
from wayside_training.vehicles.runs import Run
from wayside_training.vehicles.scoring import Outcome
from wayside_training.vehicles.validation import Validation, score_run

log = logging.getLogger(__name__)

NETWORKS: dict[str, type[MemoryNetwork | PaperNetwork]] = {
    "default": MemoryNetwork,
    "paper": PaperNetwork,
}
VALIDATION_SHARE = 0.2
# Without --steps: this many looks at each example, but enough steps for a small set to converge.
EPOCHS, MIN_STEPS = 9, 600
# A model that is started from has converged already, and larger steps would make it forget other roads.
ADAPTING_STEPS, ADAPTING_RATE_SHARE = 200, 0.05
CHECKED_SAMPLES, SAMPLED_STRIPS = 100, 200

_Job = tuple[Run, int]


def train(
    runs: Sequence[Run],
    recipe: Recipe,
    seed: int,
    steps: int | None,
    workers: Workers,
    validation_runs: Sequence[Run] = (),
    start: Bundle | None = None,
) -> Bundle:
    """Without `validation_runs`, some of `runs` are held back. `start` gives the first weights."""
    start = start and usable_start(start, recipe)
    training, held_back = make_jobs(runs, validation_runs, seed)
    strips = gather(training, recipe, workers)
    torch.manual_seed(seed)
    network = NETWORKS[recipe.method](strips[0].features.shape[2])
    if start is None:
        steps, rate = steps or max(EPOCHS * batches_in(strips), MIN_STEPS), recipe.learning_rate
        sample = [
            one.inputs.reshape(-1, one.features.shape[2])
            for one in strips[:: len(strips) // SAMPLED_STRIPS + 1]
        ]
        network.adapt_to(torch.from_numpy(np.concatenate(sample)))
    else:
        steps, rate = (
            steps or max(batches_in(strips), ADAPTING_STEPS),
            recipe.learning_rate * ADAPTING_RATE_SHARE,
        )
        load_weights(network, start.graph)
    fit(network, strips, steps, rate, seed)
    inputs = checked_inputs(strips)
    # The thresholds are chosen with the exported graph, which is what will run.
    graph, shipped = export_graph(network, inputs), load_bundle(recipe.method)
    graphs = [graph, shipped.graph] if shipped.features == recipe.features else [graph]
    scored = list(run_jobs(partial(score_run, recipe, graphs), held_back, "validating", workers))
    validation = Validation(scored, recipe)
    # A few held-back hours without a false alert are no reason to lower a threshold that rests on many.
    decision = validation.choose_decision(None if start is None else start.decision)
    provenance = describe_training(runs, seed, steps, len(scored), validation, decision, recipe)
    if len(graphs) > 1:
        theirs = summarise(Validation(scored, recipe, network=1).pooled(shipped.decision))
        provenance["comparison"] = compare(summarise(validation.pooled(decision)), theirs)
    if start is not None:
        provenance["started_from_version"] = start.version
    return make_bundle(recipe.method, network, graph, recipe.features, decision, provenance, inputs)


def usable_start(start: Bundle, recipe: Recipe) -> Bundle:
    if start.method == recipe.method and start.features.revision < recipe.features.revision:
        log.warning("the model to start from has an earlier kind of network, so the shipped one is adapted")
        return load_bundle(recipe.method)
    if (start.method, start.features) != (recipe.method, recipe.features):
        raise InputError(f"the model to start from was not made by this Wayside's method {recipe.method!r}")
    return start


def split_runs(runs: Sequence[Run], seed: int) -> list[bool]:
    """True for the validation runs. Whole runs are held back, since samples within one are near copies."""
    rng = np.random.default_rng(seed)
    held_back = [False] * len(runs)
    for with_events in (True, False):
        group = [index for index, run in enumerate(runs) if bool(run.events) == with_events]
        count = max(round(len(group) * VALIDATION_SHARE), 1) if len(group) > 1 else 0
        for index in rng.permutation(group)[:count]:
            held_back[index] = True
    return held_back


def make_jobs(
    runs: Sequence[Run], validation_runs: Sequence[Run], seed: int
) -> tuple[list[_Job], list[_Job]]:
    """For training and for validation, each run with a seed for its views."""
    if not any(run.events for run in runs):
        raise InputError("no run has an incident in its events.csv, so there is nothing to learn")
    if both := {run.folder.resolve() for run in runs} & {run.folder.resolve() for run in validation_runs}:
        raise InputError(f"{min(both)}: is named for training and for validation; a run can only be one")
    jobs, given = (
        [(run, seed << 32 | zlib.crc32(run.folder.resolve().name.encode())) for run in some]
        for some in (runs, validation_runs)
    )
    if given:
        return jobs, given
    held_back = split_runs(runs, seed)
    training, validation = (
        [job for job, held in zip(jobs, held_back, strict=True) if held == wanted] for wanted in (False, True)
    )
    if sum(bool(run.events) for run in runs) == 1:
        log.warning("only one run has incidents, so the threshold is chosen on training data: add more runs")
        validation += [job for job in training if job[0].events]
    return training, validation


def gather(jobs: Sequence[_Job], recipe: Recipe, workers: Workers) -> list[Strip]:
    strips = list(
        chain.from_iterable(run_jobs(partial(collect, recipe), jobs, "computing features", workers))
    )
    if not any(strip.targets[..., Output.ANOMALY].any() for strip in strips):
        raise InputError(
            "no vehicle reports from the place and time of any training incident: "
            "check events.csv and site.toml against the trajectories"
        )
    return strips


def checked_inputs(strips: Sequence[Strip]) -> Floats:
    """Real inputs from around an incident, on which the export and every node check the graph."""
    strip = next(strip for strip in strips if strip.targets[..., Output.ANOMALY].any())
    marked = strip[np.flatnonzero(strip.targets[..., Output.ANOMALY].any(axis=1))[0] :][:CHECKED_SAMPLES]
    return marked.inputs.reshape(-1, marked.features.shape[2])


def describe_training(
    runs: Sequence[Run],
    seed: int,
    steps: int,
    validation_runs: int,
    validation: Validation,
    decision: Decision,
    recipe: Recipe,
) -> dict[str, Any]:
    by_share: dict[str, list[Outcome]] = {}
    for channel, outcomes in zip(recipe.validation_channels, validation.outcomes(decision), strict=True):
        probes = f" every {channel.report_every_s:g} s" if channel.report_every_s else ""
        by_share.setdefault(f"{channel.penetration}{probes}", []).extend(outcomes)
    return {
        "wayside": metadata.version("wayside"),
        "torch": str(torch.__version__),
        "seed": seed,
        "steps": steps,
        "runs": len(runs),
        "incidents": sum(len(run.events) for run in runs),
        "simulated_drivers": sorted({run.drivers for run in runs if run.drivers}),
        "validation_runs": validation_runs,
        "validation": {share: asdict(summarise(outcomes)) for share, outcomes in by_share.items()},
    }


def compare(ours: Figures, shipped: Figures) -> dict[str, Any]:
    """A model is better if it gains in detections or false alerts, and loses in neither."""
    gains = ours.detected - shipped.detected, shipped.false_alerts - ours.false_alerts
    better = min(gains) >= 0 and max(gains) > 0
    counts = (
        f"On all channels of the held-back runs it finds {ours.detected} of {ours.incidents} incidents "
        f"with {counted(ours.false_alerts, 'false alert')}, and the shipped model {shipped.detected} with "
        f"{shipped.false_alerts}"
    )
    if better:
        log.info("the new model is better than the shipped one. %s", counts)
    else:
        log.warning("the new model is no better than the shipped one, so keep that. %s", counts)
    return {"better": better, "new": asdict(ours), "shipped": asdict(shipped)}
