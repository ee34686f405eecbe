"""Strips of any length and width as one table, for a network that reads them tick by tick."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from wayside_training.vehicles.examples import Strip
from wayside_training.vehicles.targets import TARGETS

# Empty rows after each strip. No layer of a network looks further sideways than this.
GAP_ROWS = 3
# Empty rows at the end make few sizes of table. torch builds its code for a product anew for each size.
ROW_MULTIPLE = 2048


@dataclass(frozen=True)
class Batch:
    """A row is one segment in one sample. They go by sample, and within that by strip, the longest first."""

    features: Tensor
    targets: Tensor
    # Of each row.
    strip: Tensor
    sample: Tensor
    # How many rows each sample has. Those of one sample continue the first rows of the one before.
    rows: list[int]
    strips: int


def pack(strips: Sequence[Strip], kind: torch.dtype = torch.float32) -> Batch:
    strips = sorted(strips, key=lambda strip: -len(strip.features))
    samples, widths = np.array([strip.features.shape[:2] for strip in strips]).T
    widths += GAP_ROWS
    rows = (np.arange(samples[0])[:, None] < samples) @ widths
    starts, firsts = rows.cumsum() - rows, widths.cumsum() - widths
    total = -(-rows.sum() // ROW_MULTIPLE) * ROW_MULTIPLE
    features = np.zeros((total, strips[0].features.shape[2]), strips[0].features.dtype)
    targets, (owner, sample) = np.zeros((total, TARGETS), np.float16), np.zeros((2, total), np.int64)
    sample[: rows.sum()] = np.repeat(np.arange(len(rows)), rows)
    for number, strip in enumerate(strips):
        own = starts[: samples[number], None] + firsts[number] + np.arange(widths[number] - GAP_ROWS)
        features[own], targets[own], owner[own] = strip.features, strip.targets, number
    return Batch(
        torch.from_numpy(features).to(kind).mul_(strips[0].step),
        torch.from_numpy(targets).float(),
        torch.from_numpy(owner),
        torch.from_numpy(sample),
        rows.tolist(),
        len(strips),
    )
