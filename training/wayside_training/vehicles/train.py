"""Runs in, a bundle out."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from importlib import metadata

import numpy as np
import torch

from wayside_edge.detectors.network import ANOMALY, Network
from wayside_edge.errors import InputError
from wayside_edge.models.bundle import Bundle
from wayside_export.bundles import make_bundle
from wayside_export.onnx_graph import export_graph
from wayside_jobs import Workers, run_jobs
from wayside_training.vehicles.examples import Examples, Recording, collect, join
from wayside_training.vehicles.figures import summarise
from wayside_training.vehicles.fitting import BATCH_STRIPS, fit
from wayside_training.vehicles.networks import NeighbourNetwork, PaperNetwork, ScoringNetwork
from wayside_training.vehicles.recipes import Recipe
from wayside_training.vehicles.runs import Run
from wayside_training.vehicles.validation import Validation

log = logging.getLogger(__name__)

NETWORKS: dict[str, type[NeighbourNetwork | PaperNetwork]] = {
    "default": NeighbourNetwork,
    "paper": PaperNetwork,
}
VALIDATION_SHARE = 0.2
# Without --steps: this many looks at each example, but enough steps for a small set to converge.
# Longer fits learn the training roads by heart, and do worse on others.
EPOCHS, MIN_STEPS = 3, 1200
CHECKED_SLOTS = 4000


def train(runs: Sequence[Run], recipe: Recipe, seed: int, steps: int | None, workers: Workers) -> Bundle:
    examples, recordings = gather(runs, recipe, seed, workers)
    torch.manual_seed(seed)
    network = NETWORKS[recipe.method](examples.features.shape[1])
    steps = steps or max(EPOCHS * len(examples.strip_slots) // BATCH_STRIPS, MIN_STEPS)
    fit(network, examples, steps, recipe.learning_rate, seed)
    provenance = {
        "wayside": metadata.version("wayside"),
        "torch": str(torch.__version__),
        "seed": seed,
        "steps": steps,
        "runs": len(runs),
        "incidents": sum(len(run.events) for run in runs),
        "simulated_drivers": sorted({run.drivers for run in runs if run.drivers}),
    }
    return finish(network, recipe, examples, recordings, provenance)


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


def gather(
    runs: Sequence[Run], recipe: Recipe, seed: int, workers: Workers
) -> tuple[Examples, list[Recording]]:
    if not any(run.events for run in runs):
        raise InputError("no run has an incident in its events.csv, so there is nothing to learn")
    held_back = split_runs(runs, seed)
    jobs = [(run, seed << 32 | index, held_back[index]) for index, run in enumerate(runs)]
    if sum(bool(run.events) for run in runs) == 1:
        log.warning("only one run has incidents, so the threshold is chosen on training data: add more runs")
        jobs += [(run, run_seed, True) for run, run_seed, _ in jobs if run.events]
    results = list(run_jobs(partial(collect, recipe), jobs, "computing features", workers))
    examples = join([result for result in results if isinstance(result, Examples)])
    if not examples.targets.size or not examples.targets[:, ANOMALY].any():
        raise InputError(
            "no vehicle reports from the place and time of any training incident: "
            "check events.csv and site.toml against the trajectories"
        )
    return examples, [result for result in results if isinstance(result, Recording)]


def finish(
    network: ScoringNetwork,
    recipe: Recipe,
    examples: Examples,
    recordings: Sequence[Recording],
    provenance: dict[str, object],
) -> Bundle:
    """Chooses the threshold with the exported graph, which is what will run."""
    first = max(int(examples.targets[:, ANOMALY].argmax()) - 30, 0)
    inputs = examples.features[first : first + CHECKED_SLOTS].astype(np.float32)
    graph = export_graph(network, inputs)
    validation = Validation(recordings, Network(graph), recipe.features.sample_s)
    decision = validation.choose_decision(recipe)
    figures = {str(share): asdict(summarise(group)) for share, group in validation.outcomes(decision).items()}
    provenance = provenance | {"validation_runs": len(recordings), "validation": figures}
    return make_bundle(recipe.method, network, graph, recipe.features, decision, provenance, inputs)
