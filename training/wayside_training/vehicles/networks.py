"""The two networks. Each maps (slot, feature) to (slot, output), and knows its own loss."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from wayside_edge.detectors.network import OUTPUTS, Output
from wayside_edge.detectors.vehicles.standouts import STANDOUT_INPUTS
from wayside_training.vehicles.batches import Batch
from wayside_training.vehicles.fading_mean import fading_mean, share_of
from wayside_training.vehicles.losses import CHOICES, OFFSET_UNIT_M, alert_loss, segment_loss
from wayside_training.vehicles.targets import Target

MARKED_WEIGHT = 16.0
WIDTH = 64
# How many segments either way each layer looks. Between every two of them lies a memory.
REACHES = (1, 2, 3, 1)
DROPOUT, INPUT_DROPOUT, INPUT_NOISE = 0.1, 0.05, 0.15
# Standouts are not known in a neighbour's segments, or from a feed that comes late.
WITHOUT_STANDOUTS_SHARE = 0.06


class ScoringNetwork(nn.Module):
    # Numbers that it keeps for each slot from tick to tick. With any, `forward` takes and returns them too.
    memory_size = 0

    def adapt_to(self, features: Tensor) -> None:
        """Sees a sample of the inputs before training."""

    def hidden_weights(self) -> list[nn.Parameter]:
        """The matrices that are fitted as wholes, and not entry by entry."""
        return []

    def training_type(self) -> torch.dtype:
        return torch.float32

    def loss(self, batch: Batch) -> Tensor:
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

    def loss(self, batch: Batch) -> Tensor:
        targets = batch.targets
        losses = functional.binary_cross_entropy_with_logits(
            self._logits(batch.features), targets[:, :2], reduction="none"
        )
        # Unweighted, so few segments are marked that no output would reach the paper's range of thresholds.
        return losses.sum(1) @ (
            targets[:, Target.WEIGHT] * (1 + (MARKED_WEIGHT - 1) * targets[:, Output.ANOMALY])
        )

    def _logits(self, features: Tensor) -> Tensor:
        logits: Tensor = self.layers((features.log1p() - self.mean) / self.spread)
        return logits


class MemoryNetwork(ScoringNetwork):
    """Reads each segment's last tick, and then in turn compares it with its neighbours and remembers it."""

    memory_size = (len(REACHES) - 1) * WIDTH

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.read, self.condense = nn.Linear(inputs, 2 * WIDTH), nn.Linear(2 * WIDTH, WIDTH)
        self.compare = nn.ModuleList(nn.Linear(3 * WIDTH, WIDTH) for _ in REACHES)
        self.weigh, self.note, self.recall = (
            nn.ModuleList(nn.Linear(WIDTH, WIDTH) for _ in REACHES[1:]) for _ in range(3)
        )
        self.answer = nn.Linear(WIDTH, OUTPUTS)
        with torch.no_grad():
            self.answer.bias[Output.ANOMALY] = -5
            for layer in self.weigh:
                layer.get_parameter("bias").copy_(torch.linspace(-4.5, 0.5, WIDTH))

    def hidden_weights(self) -> list[nn.Parameter]:
        return [one for one in self.parameters() if one.ndim == 2 and one is not self.answer.weight]

    def training_type(self) -> torch.dtype:
        """Half the bits are twice as fast on a processor with instructions for them, and slow on others."""
        return torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32

    def forward(self, features: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """One tick."""
        before, after = torch.split(memory, WIDTH, dim=1), list[Tensor]()

        def remember(weight: Tensor, value: Tensor) -> Tensor:
            mean = before[len(after)]
            after.append(mean + share_of(weight) * (value - mean))
            return after[-1]

        real = features[:, :1]
        return _scores(self._raw(features, remember, lambda: real)), torch.cat(after, dim=1) * real

    def over_time(self, batch: Batch) -> Tensor:
        """The raw outputs for all ticks at once. They are those of `forward`, apart from dropout."""
        features = batch.features
        real = (features[:, :1] > 0).to(features.dtype)

        def mask() -> Tensor:
            # One for a whole strip, since neighbours in place and time would fill each other in.
            kept = functional.dropout(real.new_ones(batch.strips, WIDTH), DROPOUT, self.training)
            return kept.index_select(0, batch.strip).mul_(real)

        if self.training:
            features = features * _input_gains(batch).to(features.dtype).index_select(0, batch.strip)
        with torch.autocast("cpu", enabled=features.dtype == torch.bfloat16):
            return self._raw(features, partial(fading_mean, batch.rows), mask).float()

    def loss(self, batch: Batch) -> Tensor:
        raw = self.over_time(batch)
        return alert_loss(raw[:, Output.ANOMALY], batch) + segment_loss(raw, batch.targets)

    def _raw(
        self, features: Tensor, remember: Callable[[Tensor, Tensor], Tensor], mask: Callable[[], Tensor]
    ) -> Tensor:
        """`mask` zeroes the gaps before every look sideways, which keeps one road from seeing the next."""
        state = self.condense(self.read(features).relu_())
        for number, reach in enumerate(REACHES):
            if number:
                mean = remember(self.weigh[number - 1](state), self.note[number - 1](state))
                state = state + self.recall[number - 1](mean)
            state = state + _look_around(self.compare[number], state * mask(), reach).relu()
        raw: Tensor = self.answer(state)
        return raw


def _input_gains(batch: Batch) -> Tensor:
    """By strip and input. Exact values would let the network know its training roads by heart."""
    gains = functional.dropout(
        1 + INPUT_NOISE * torch.randn(batch.strips, batch.features.shape[1]), INPUT_DROPOUT
    )
    gains[:, -STANDOUT_INPUTS:] *= torch.rand(batch.strips, 1) > WITHOUT_STANDOUTS_SHARE
    return gains


def _look_around(layer: nn.Module, state: Tensor, reach: int) -> Tensor:
    """The layer over each row, and the two that are `reach` away."""
    if torch.compiler.is_exporting():
        padded = functional.pad(state, (0, 0, reach, reach))
        compared: Tensor = layer(torch.cat([padded[: -2 * reach], state, padded[2 * reach :]], dim=1))
        return compared
    # The same as a convolution over a picture of one line, which spares copying a whole batch three times.
    line, kernel = state[None, None], layer.get_parameter("weight").view(WIDTH, 1, 3, WIDTH)
    line, kernel = line.permute(0, 3, 1, 2), kernel.permute(0, 3, 1, 2)
    line = functional.conv2d(line, kernel, layer.get_parameter("bias"), 1, (0, reach), (1, reach))
    return line.permute(0, 2, 3, 1).reshape(state.shape)


def _scores(raw: Tensor) -> Tensor:
    anomaly = raw[:, Output.ANOMALY, None].sigmoid()
    # The paper's targets have no {1,0}: a precursor is an anomaly first.
    precursor = torch.minimum(raw[:, Output.PRECURSOR, None].sigmoid(), anomaly)
    offset_m = raw[:, Output.OFFSET, None] * OFFSET_UNIT_M
    cause, side = (raw[:, columns].softmax(1) for columns in CHOICES)
    return torch.cat([precursor, anomaly, offset_m, cause, side], dim=1)
