"""What the default network is fitted to: the alerts that it would raise, and what it says of each segment."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from wayside_edge.detectors.network import OUTPUTS, Output
from wayside_training.vehicles.batches import Batch
from wayside_training.vehicles.targets import INCIDENT_NUMBERS, Target

OFFSET_UNIT_M = 100.0
CHOICES = slice(int(Output.FIRST_CAUSE), int(Output.FIRST_SIDE)), slice(int(Output.FIRST_SIDE), OUTPUTS)
# An incident costs an equal share for each of these that it is not found within, in ticks since it showed.
DEADLINES = (2, 4, 7, 11, 17, 26, 40, math.inf, math.inf, math.inf)
# A false alert costs this many missed incidents, and a strip can raise one in so many ticks.
FALSE_ALERT_COST, FALSE_ALERT_TICKS = 6.0, 72
# The highest score is taken this softly, in log-odds, so that its runners-up learn too.
SOFTNESS = 0.4
# Some incidents leave no trace, as in a queue. Forced to find those, a network would learn to guess.
UNSEEN_SHARE = 0.02
# Of one segment in one tick, against one incident: whether it is there, and its kind, place, cause and side.
SEGMENT_WEIGHT, DETAILS_WEIGHT = 0.004, 0.0014


def alert_loss(log_odds: Tensor, batch: Batch) -> Tensor:
    """An alert opens on the highest score so far, so only that counts, however long it lasts."""
    targets = batch.targets
    quiet = targets[:, Target.QUIET].nonzero()[:, 0]
    period = batch.sample[quiet] // FALSE_ALERT_TICKS * batch.strips + batch.strip[quiet]
    false = functional.softplus(_highest(log_odds[quiet], period)).sum()
    marked = targets[:, Output.ANOMALY].nonzero()[:, 0]
    deadlines = torch.tensor(DEADLINES)
    row, deadline = (targets[marked, Target.SHOWN_TICKS, None] <= deadlines).nonzero().T
    incident = batch.strip[marked] * INCIDENT_NUMBERS + targets[marked, Target.INCIDENT].long()
    missed = _surprise(_highest(log_odds[marked][row], incident[row] * len(deadlines) + deadline)).sum()
    return FALSE_ALERT_COST * false + missed / len(deadlines)


def segment_loss(raw: Tensor, targets: Tensor) -> Tensor:
    """Keeps the score up while an incident lasts, and down once it has gone."""
    is_marked = targets[:, Output.ANOMALY] > 0
    clear = functional.softplus(raw[:, Output.ANOMALY]) @ (targets[:, Target.WEIGHT] * ~is_marked)
    raw, targets = raw[is_marked], targets[is_marked]
    kind = functional.binary_cross_entropy_with_logits(
        raw[:, Output.PRECURSOR], targets[:, Output.PRECURSOR], reduction="sum"
    )
    offset = functional.smooth_l1_loss(
        raw[:, Output.OFFSET], targets[:, Output.OFFSET] / OFFSET_UNIT_M, reduction="sum", beta=0.5
    )
    cause, side = (
        functional.cross_entropy(raw[:, columns], targets[:, wanted].long(), ignore_index=-1, reduction="sum")
        for columns, wanted in zip(CHOICES, (Target.CAUSE_INDEX, Target.SIDE_INDEX), strict=True)
    )
    present = _surprise(raw[:, Output.ANOMALY]).sum()
    return SEGMENT_WEIGHT * (clear + present) + DETAILS_WEIGHT * (kind + offset + cause + side)


def _surprise(log_odds: Tensor) -> Tensor:
    return -torch.log(UNSEEN_SHARE + (1 - UNSEEN_SHARE) * log_odds.sigmoid())


def _highest(values: Tensor, groups: Tensor) -> Tensor:
    """One for each group that has values."""
    names, group = torch.unique(groups, return_inverse=True)
    top = values.new_zeros(len(names)).scatter_reduce(0, group, values.detach(), "amax", include_self=False)
    total = torch.zeros_like(top).index_add(0, group, ((values - top[group]) / SOFTNESS).exp())
    return top + SOFTNESS * total.log()
