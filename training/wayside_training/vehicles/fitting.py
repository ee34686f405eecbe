"""Gradient descent on strips of road."""

import numpy as np
import torch
from tqdm import trange

from wayside_edge.arrays import expand_counts
from wayside_training.vehicles.examples import Examples
from wayside_training.vehicles.networks import ScoringNetwork

BATCH_STRIPS = 64
WEIGHT_DECAY = 0.2
# Most strips are plain traffic that is learned at once. They are drawn less often as their loss falls
# towards this floor, which leaves the time for queues and incidents.
EASY_LOSS = 0.05
REDRAW_EVERY_STEPS = 200


def fit(network: ScoringNetwork, examples: Examples, steps: int, learning_rate: float, seed: int) -> None:
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    firsts = np.cumsum(examples.strip_slots) - examples.strip_slots
    optimiser = torch.optim.AdamW(network.parameters(), learning_rate, weight_decay=WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, learning_rate, total_steps=steps, pct_start=0.1)
    last_loss = np.ones(len(firsts))
    network.train()
    for step in trange(steps, desc="fitting", mininterval=2.0):
        if step % REDRAW_EVERY_STEPS == 0:
            odds = np.sqrt(np.minimum(last_loss, 1) + EASY_LOSS**2)
            batches = rng.choice(len(firsts), (REDRAW_EVERY_STEPS, BATCH_STRIPS), p=odds / odds.sum())
        strips = batches[step % REDRAW_EVERY_STEPS]
        owner, rank = expand_counts(examples.strip_slots[strips])
        slots = firsts[strips][owner] + rank
        features, targets = (
            torch.from_numpy(a.take(slots, axis=0)).float() for a in (examples.features, examples.targets)
        )
        losses = network.loss(features, targets)
        optimiser.zero_grad()
        (losses.sum() / BATCH_STRIPS).backward()  # type: ignore[no-untyped-call]
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        optimiser.step()
        schedule.step()
        last_loss[strips] = np.bincount(owner, losses.detach().numpy())
    network.eval()
