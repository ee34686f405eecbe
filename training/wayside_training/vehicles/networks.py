"""The two networks. Each maps (slot, feature) to (slot, output), and knows its own loss."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from wayside_edge.detectors.network import OUTPUTS, Output
from wayside_training.vehicles.targets import Target

OFFSET_UNIT_M = 100.0
WIDTH, MEMBERS = 64, 2
DROPOUT, DROPOUT_SLOTS = 0.2, 24
UNSEEN_SHARE = 0.1
MARKED_WEIGHT = 16.0
# Of the kind, place, cause and side, against whether there is an incident at all.
DETAILS_WEIGHT = 0.2
_CHOICES = slice(int(Output.FIRST_CAUSE), int(Output.FIRST_SIDE)), slice(int(Output.FIRST_SIDE), OUTPUTS)


class ScoringNetwork(nn.Module):
    def adapt_to(self, features: Tensor) -> None:
        """Sees a sample of the inputs before training."""

    def members(self) -> Sequence["ScoringNetwork"]:
        """The parts that are fitted one by one."""
        return [self]

    def loss(self, features: Tensor, targets: Tensor) -> Tensor:
        """One value a slot."""
        raise NotImplementedError


class PaperNetwork(ScoringNetwork):
    """Section IV-D of Thajchayapong et al. (2013): 4-13-13-2, sigmoid throughout."""

    mean: Tensor
    spread: Tensor

    def __init__(self, inputs: int) -> None:
        super().__init__()
        hidden = 3 * inputs + 1
        self.layers = nn.Sequential(
            nn.Linear(inputs, hidden),
            nn.Sigmoid(),
            nn.Linear(hidden, hidden),
            nn.Sigmoid(),
            nn.Linear(hidden, 2),
        )
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("spread", torch.ones(inputs))

    def adapt_to(self, features: Tensor) -> None:
        # Seconds and metres that span three orders of magnitude would saturate a sigmoid.
        self.mean, self.spread = features.log1p().mean(0), features.log1p().std(0) + 1e-3

    def forward(self, features: Tensor) -> Tensor:
        return self._logits(features).sigmoid()

    def loss(self, features: Tensor, targets: Tensor) -> Tensor:
        losses = functional.binary_cross_entropy_with_logits(
            self._logits(features), targets[:, :2], reduction="none"
        )
        # Unweighted, so few segments are marked that no output would reach the paper's range of thresholds.
        return (
            losses.sum(1) * targets[:, Target.WEIGHT] * (1 + (MARKED_WEIGHT - 1) * targets[:, Output.ANOMALY])
        )

    def _logits(self, features: Tensor) -> Tensor:
        logits: Tensor = self.layers((features.log1p() - self.mean) / self.spread)
        return logits


class NeighbourNetwork(ScoringNetwork):
    """Reads each segment, then compares it with others up to eight segments either way."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.read = nn.Linear(inputs, WIDTH)
        self.reaches = (1, 2, 4, 1)
        self.compare = nn.ModuleList(nn.Linear(3 * WIDTH, WIDTH) for _ in self.reaches)
        self.answer = nn.Linear(WIDTH, OUTPUTS)
        with torch.no_grad():
            self.answer.bias[Output.ANOMALY] = -4

    def forward(self, features: Tensor) -> Tensor:
        return _scores(self.raw(features))

    def loss(self, features: Tensor, targets: Tensor) -> Tensor:
        raw = self.raw(features)
        kind, anomaly = functional.binary_cross_entropy_with_logits(
            raw[:, :2], targets[:, :2], reduction="none"
        ).T
        # Some incidents leave no trace, as in a queue. Forced to find those, it would learn to guess.
        forgiving = -torch.log(UNSEEN_SHARE + (1 - UNSEEN_SHARE) * raw[:, Output.ANOMALY].sigmoid())
        anomaly = torch.where(targets[:, Output.ANOMALY] > 0, forgiving, anomaly)
        offset = functional.smooth_l1_loss(
            raw[:, Output.OFFSET], targets[:, Output.OFFSET] / OFFSET_UNIT_M, reduction="none"
        )
        cause, side = (
            functional.cross_entropy(
                raw[:, columns], targets[:, wanted].long(), ignore_index=-1, reduction="none"
            )
            for columns, wanted in zip(_CHOICES, (Target.CAUSE_INDEX, Target.SIDE_INDEX), strict=True)
        )
        details = targets[:, Output.ANOMALY] * DETAILS_WEIGHT * (kind + offset + cause + side)
        total: Tensor = (anomaly + details) * targets[:, Target.WEIGHT]
        return total

    def raw(self, features: Tensor) -> Tensor:
        # Zeroing the gaps after every layer keeps one road from seeing the next.
        real = features[:, :1]
        state = self.read(self._drop(features)).relu() * real
        for reach, layer in zip(self.reaches, self.compare, strict=True):
            padded = functional.pad(state, (0, 0, reach, reach))
            around = torch.cat([padded[: -2 * reach], state, padded[2 * reach :]], dim=1)
            state = state + self._drop(layer(around).relu()) * real
        raw: Tensor = self.answer(state)
        return raw

    def _drop(self, values: Tensor) -> Tensor:
        """Dropout that shares its mask along a stretch of road, since neighbours would fill each other in."""
        if not self.training:
            return values
        mask = functional.dropout(values.new_ones(len(values) // DROPOUT_SLOTS + 1, values.shape[1]), DROPOUT)
        return values * mask.repeat_interleave(DROPOUT_SLOTS, dim=0)[: len(values)]


class Committee(ScoringNetwork):
    """The mean of networks that were fitted apart. They seldom mistake the same traffic for an incident."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self._members = [NeighbourNetwork(inputs) for _ in range(MEMBERS)]
        self.parts = nn.ModuleList(self._members)

    def members(self) -> Sequence[ScoringNetwork]:
        return self._members

    def forward(self, features: Tensor) -> Tensor:
        return _scores(torch.stack([member.raw(features) for member in self._members]).mean(0))


def _scores(raw: Tensor) -> Tensor:
    anomaly = raw[:, Output.ANOMALY, None].sigmoid()
    # The paper's targets have no {1,0}: a precursor is an anomaly first.
    precursor = torch.minimum(raw[:, Output.PRECURSOR, None].sigmoid(), anomaly)
    offset_m = raw[:, Output.OFFSET, None] * OFFSET_UNIT_M
    cause, side = (raw[:, columns].softmax(1) for columns in _CHOICES)
    return torch.cat([precursor, anomaly, offset_m, cause, side], dim=1)
