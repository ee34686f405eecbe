"""Gradient descent on strips of road."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from tqdm import trange

from wayside_training.vehicles.batches import GAP_ROWS, Batch, pack
from wayside_training.vehicles.examples import Strip
from wayside_training.vehicles.networks import ScoringNetwork

# A batch has a dozen strips or so, and fewer if that would be much of a small set.
BATCH_ROWS, MIN_BATCHES = (4096, 32768), 64
WEIGHT_DECAY, WARM_UP_SHARE = 0.15, 0.03
# These shares of strips begin late, as when a node has switched its model, and lose an end of the road.
LATE_SHARE, SHORTENED_SHARE = 0.1, 0.2
MIN_SEGMENTS = 5


def batches_in(strips: Sequence[Strip]) -> int:
    return max(sum(map(_rows, strips)) // _batch_rows(strips), 1)


def fit(
    network: ScoringNetwork, strips: Sequence[Strip], steps: int, learning_rate: float, seed: int
) -> None:
    torch.manual_seed(seed)
    hidden = network.hidden_weights()
    others = [one for one in network.parameters() if not any(one is other for other in hidden)]
    optimisers: list[torch.optim.Optimizer] = [torch.optim.AdamW(others, learning_rate, weight_decay=0.01)]
    if hidden:
        optimisers.append(
            torch.optim.Muon(hidden, learning_rate, WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw")
        )
    batches = _batches(strips, network.training_type(), np.random.default_rng(seed))
    network.train()
    for step in trange(steps, desc="fitting", mininterval=2.0):
        network.zero_grad()
        network.loss(next(batches)).backward()  # type: ignore[no-untyped-call]
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = learning_rate * min(
                (step + 1) / steps / WARM_UP_SHARE, 1 - step / steps
            )
            optimiser.step()
    network.eval()


def _batches(strips: Sequence[Strip], kind: torch.dtype, rng: np.random.Generator) -> Iterator[Batch]:
    chosen, rows, enough = [], 0, _batch_rows(strips)
    while True:
        for index in rng.permutation(len(strips)).tolist():
            chosen.append(_cropped(strips[index], rng))
            if (rows := rows + _rows(chosen[-1])) >= enough:
                yield pack(chosen, kind)
                chosen, rows = [], 0


def _cropped(strip: Strip, rng: np.random.Generator) -> Strip:
    samples, segments = strip.features.shape[:2]
    first = int(rng.integers(samples // 2 + 1)) * (rng.random() < LATE_SHARE)
    lost = int(rng.integers(max(segments - MIN_SEGMENTS, 0) + 1)) * (rng.random() < SHORTENED_SHARE)
    start = int(rng.integers(lost + 1))
    return strip[first:, start : start + segments - lost]


def _batch_rows(strips: Sequence[Strip]) -> int:
    return int(np.clip(sum(map(_rows, strips)) // MIN_BATCHES, *BATCH_ROWS))


def _rows(strip: Strip) -> int:
    return len(strip.features) * (int(strip.features.shape[1]) + GAP_ROWS)
