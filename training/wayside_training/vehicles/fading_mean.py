"""A mean over time in which each new value takes a share of its own, with a gradient through all of it."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

# Every mean forgets within some ten minutes, so a node that has run for a year is like one in training.
LEAST_SHARE = 1 / 120


def share_of(weight: Tensor) -> Tensor:
    return weight.sigmoid().mul(1 - LEAST_SHARE).add(LEAST_SHARE)


def fading_mean(rows: list[int], weight: Tensor, value: Tensor) -> Tensor:
    """Over the rows of a `Batch`. Each mean starts at zero, and moves `share_of(weight)` to `value`."""
    mean: Tensor = _FadingMean.apply(rows, weight, value)  # type: ignore[no-untyped-call]
    return mean


class _FadingMean(torch.autograd.Function):
    """Left to autograd, each of several hundred samples would cost a graph of its own.

    The running sums have full precision, since a small share of a half float would be lost in rounding.
    """

    @staticmethod
    def forward(ctx: Any, rows: list[int], weight: Tensor, value: Tensor) -> Tensor:
        share, mean = share_of(weight).float(), value.to(torch.float32, copy=True)
        before = torch.zeros_like(mean[: rows[0]])
        for now, taken in _by_sample(rows, mean, share):
            before = before if len(before) == len(now) else before[: len(now)]
            before = torch.lerp(before, now, taken, out=now)
        mean = mean.to(value.dtype)
        ctx.save_for_backward(share, value, mean)
        ctx.rows = rows
        return mean

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[None, Tensor, Tensor]:
        share, value, mean = ctx.saved_tensors
        total = gradient.to(torch.float32, copy=True, memory_format=torch.contiguous_format)
        for (later, taken), (earlier, _) in pairwise(reversed(_by_sample(ctx.rows, total, share))):
            earlier = earlier if len(earlier) == len(later) else earlier[: len(later)]
            earlier.add_(later).sub_(later.mul_(taken))
        total[: ctx.rows[0]] *= share[: ctx.rows[0]]
        of_value = total.to(value.dtype)
        # The sigmoid's slope holds the very factor by which `value - mean` is short of the step taken.
        slope = (1 - LEAST_SHARE / share.to(value.dtype)) / (1 - LEAST_SHARE)
        return None, (value - mean).mul_(of_value).mul_(slope), of_value


def _by_sample(rows: list[int], *tables: Tensor) -> list[tuple[Tensor, ...]]:
    return list(zip(*(torch.split(table[: sum(rows)], rows) for table in tables), strict=True))
