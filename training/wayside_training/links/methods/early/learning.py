"""Trains one network, and picks its threshold and its best state on the two validation parts."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np
import torch
from sklearn.linear_model import LogisticRegression
from torch.nn.functional import binary_cross_entropy_with_logits
from tqdm import trange

from wayside_edge.arrays import Floats, Ints
from wayside_edge.detectors.links.methods.early.windows import Windows
from wayside_export.onnx_graph import torch_outputs
from wayside_training.links.methods.early.examples import Examples, Parts
from wayside_training.links.methods.early.networks import EarlyNetwork, Shape
from wayside_training.links.methods.early.thresholds import best_threshold, f1_score

# A batch has so many examples of each group: with an anomaly ahead, doubtful, and plainly normal.
GROUP_ROWS = 64
# The doubtful are this share of those without an anomaly, and teach the most.
DOUBTFUL_SHARE = 0.08
# Enough for some ten weights.
MAX_REGRESSION_ROWS = 10_000
LEARNING_RATE, WEIGHT_DECAY = 6e-3, 0.1
# A decoder that is always told the last label only learns to repeat it. So over this share of the steps,
# its own outputs take the labels' place.
FORCING_SHARE = 0.2
# The paper weighs anomalies by their full rarity. This power of it did better on validation data.
WEIGHT_POWER = 0.25
# Without a number of steps: so many looks at each anomalous example. More learn them by heart.
EPOCHS, MIN_STEPS, MAX_STEPS = 8, 400, 20_000
# The states that compete on the second validation part, as shares of the steps.
CANDIDATES = (0.5, 0.75, 1.0)
_BATCH_ROWS = 1024


@dataclass(frozen=True)
class Lesson:
    windows: Windows
    parts: Parts
    graph: bool
    # Where either is None, it follows from the examples.
    steps: int | None
    anomaly_weight: float | None
    seed: int
    # Several models have one progress bar between them.
    shows_progress: bool = False


@dataclass(frozen=True)
class Model:
    network: EarlyNetwork
    threshold: float
    # On the second validation part.
    f1: float


def learn(lesson: Lesson) -> Model:
    torch.manual_seed(lesson.seed)
    rng, examples = np.random.default_rng(lesson.seed), lesson.parts.training
    wanted = EPOCHS * int(examples.targets.any(axis=1).sum()) // GROUP_ROWS
    steps = lesson.steps or min(max(wanted, MIN_STEPS), MAX_STEPS)
    network = EarlyNetwork(Shape.of(lesson.windows), lesson.graph)
    optimiser = torch.optim.AdamW(network.parameters(), LEARNING_RATE, weight_decay=WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    weight = lesson.anomaly_weight or max(1 / float(examples.targets.mean()) - 1, 1) ** WEIGHT_POWER
    groups = _groups(examples, _start_short_cut(network, lesson, weight, rng))
    # These undo the groups' unequal chances, so that the loss is that of all examples.
    shares = torch.tensor([[len(group) / len(examples.steps) / GROUP_ROWS] for group in groups])
    shares, pos_weight = shares.repeat_interleave(GROUP_ROWS, 0), torch.tensor(weight)
    checks, models = {round(share * steps) for share in CANDIDATES}, []
    for step in trange(1, steps + 1, desc="training", mininterval=1.0, disable=not lesson.shows_progress):
        batch = np.concatenate([rng.choice(group, GROUP_ROWS) for group in groups])
        rows = torch.from_numpy(lesson.windows.rows(examples.steps[batch], examples.links[batch]))
        targets = torch.from_numpy(examples.targets[batch]).float()
        logits = _decode(network.train(), rows, targets, 1 - step / (FORCING_SHARE * steps))
        # Equation 9.
        loss = binary_cross_entropy_with_logits(
            logits, targets, shares, pos_weight=pos_weight, reduction="sum"
        )
        optimiser.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
        optimiser.step()
        schedule.step()
        if step in checks:
            models.append(_validate(deepcopy(network).eval(), lesson))
    # Of equals, the one trained longest.
    return max(reversed(models), key=lambda model: model.f1)


def _start_short_cut(
    network: EarlyNetwork, lesson: Lesson, weight: float, rng: np.random.Generator
) -> Floats:
    """Sets it by logistic regression, and returns its logit for each training example's next step."""
    examples, windows = lesson.parts.training, lesson.windows
    present = windows.traffic[examples.steps - windows.start, windows.places[examples.links, 0]]
    slopes, intercepts = (torch.zeros_like(part).numpy() for part in network.direct.parameters())
    for horizon, targets in enumerate(examples.targets.T):
        chance = np.minimum(MAX_REGRESSION_ROWS / np.bincount(targets)[targets.astype(np.int64)], 1)
        drawn = rng.random(len(targets)) < chance
        if len(set(targets[drawn].tolist())) > 1:
            weights = np.where(targets, weight, 1) / chance
            fit = LogisticRegression(C=1 / weight, solver="newton-cholesky")
            fit.fit(present[drawn].astype(float), targets[drawn], weights[drawn])
            slopes[horizon], intercepts[horizon] = fit.coef_[0], fit.intercept_[0]
    network.direct.load_state_dict({"weight": torch.from_numpy(slopes), "bias": torch.from_numpy(intercepts)})
    logits: Floats = present @ slopes[0]
    return logits


def _groups(examples: Examples, suspicion: Floats) -> list[Ints]:
    ahead = examples.targets.any(axis=1)
    normal = np.flatnonzero(~ahead)[np.argsort(-suspicion[~ahead], kind="stable")]
    groups = [np.flatnonzero(ahead), *np.split(normal, [round(DOUBTFUL_SHARE * len(normal))])]
    return [group for group in groups if len(group)]


def _decode(network: EarlyNetwork, rows: torch.Tensor, targets: torch.Tensor, forced: float) -> torch.Tensor:
    """A share `forced` of the rows is given the true labels, and the rest the network's own outputs."""
    encoded = network.encode(rows)
    with torch.no_grad():
        answers = torch.where(torch.rand(len(rows), 1) < forced, targets, network.generate(*encoded))
    return network.teach(*encoded, answers)


def _validate(network: EarlyNetwork, lesson: Lesson) -> Model:
    """The least of the six outputs is held against the next step's label, since that is the alert."""
    _, first, second = lesson.parts
    threshold = best_threshold(_outlooks(network, lesson.windows, first).min(axis=1), first.targets[:, 0])
    alerts = _outlooks(network, lesson.windows, second).min(axis=1) >= threshold
    return Model(network, threshold, f1_score(alerts, second.targets[:, 0]))


def _outlooks(network: EarlyNetwork, windows: Windows, examples: Examples) -> Floats:
    batches = (slice(start, start + _BATCH_ROWS) for start in range(0, len(examples.steps), _BATCH_ROWS))
    return np.concatenate(
        [torch_outputs(network, windows.rows(examples.steps[b], examples.links[b])) for b in batches]
    )
