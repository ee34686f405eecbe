"""The Transformer encoder-decoder, and its variant with a graph network in front (GraphTrans)."""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor, nn

from wayside_edge.detectors.links.methods.early.windows import HORIZONS, WINDOW_STEPS, Windows

# One layer each way, and narrow: a corridor has some hundred anomalies to learn from.
WIDTH, HEADS, NODE_WIDTH = 16, 2, 8
DROPOUT = 0.2
# The many inputs from around a link learn more slowly than its own few, or they learn incidents by heart.
AROUND_GAIN = 0.1


@dataclass(frozen=True)
class Shape:
    """Of a row of `Windows`."""

    places: int
    traffic: int
    setting: int

    @classmethod
    def of(cls, windows: Windows) -> Self:
        return cls(windows.places.shape[1], windows.traffic.shape[2], windows.setting.shape[2])


class Attention(nn.Module):
    """Unlike torch's own, it lets the decoder project its sources once for all six steps."""

    def __init__(self) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(WIDTH)
        self.query, self.key, self.value, self.out = (nn.Linear(WIDTH, WIDTH) for _ in range(4))

    def sources(self, tokens: Tensor) -> tuple[Tensor, Tensor]:
        tokens = self.norm(tokens)
        return _by_head(self.key(tokens)).transpose(2, 3), _by_head(self.value(tokens))

    def forward(self, tokens: Tensor, keys: Tensor, values: Tensor, causal: bool = False) -> Tensor:
        affinity = _by_head(self.query(self.norm(tokens))) @ keys / math.sqrt(WIDTH // HEADS)
        if causal:
            affinity = affinity + torch.full(affinity.shape[2:], -math.inf).triu(1)
        mixed = (affinity.softmax(-1) @ values).transpose(1, 2).reshape(-1, tokens.shape[1], WIDTH)
        attended: Tensor = tokens + self.out(mixed)
        return attended


class GraphLayer(nn.Module):
    """Each link hears from those that lead into it and, apart from that, from those it leads into."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.embed, self.mix = nn.Linear(features, NODE_WIDTH), nn.Linear(3 * NODE_WIDTH, NODE_WIDTH)

    def forward(self, traffic: Tensor, leads: Tensor) -> Tensor:
        """`traffic` is (row, step, place, feature)."""
        places = traffic.shape[2]
        nodes = self.embed(traffic).relu().transpose(1, 2)
        series = nodes.reshape(-1, places, WINDOW_STEPS * NODE_WIDTH)
        heard = [
            (edges / edges.sum(-1, keepdim=True).clamp(min=1) @ series).reshape(-1, *nodes.shape[1:])
            for edges in (leads, leads.transpose(1, 2))
        ]
        mixed: Tensor = nodes + self.mix(torch.cat([nodes, *heard], -1)).relu()
        return mixed.transpose(1, 2)


class EarlyNetwork(nn.Module):
    """Rows of `Windows` in, the outlook for each horizon out."""

    def __init__(self, shape: Shape, graph: bool) -> None:
        super().__init__()
        self.shape = shape
        self.graph = GraphLayer(shape.traffic) if graph else None
        self.own = nn.Linear(shape.traffic, WIDTH)
        self.around = nn.Linear(
            shape.places * (NODE_WIDTH if graph else shape.traffic) + shape.setting, WIDTH
        )
        nn.init.zeros_(self.around.weight)
        self.dropout = nn.Dropout(DROPOUT)
        self.past_place, self.future_place, self.previous = (
            nn.Parameter(0.1 * torch.randn(count, WIDTH)) for count in (WINDOW_STEPS, HORIZONS, 1)
        )
        self.past_attention, self.future_attention, self.cross_attention = (Attention() for _ in range(3))
        self.past_forward, self.future_forward = _feed_forward(), _feed_forward()
        self.head = nn.Linear(WIDTH, 1)
        # A short cut from the link's present traffic to the logits, which the decoder only has to correct.
        self.direct = nn.Linear(shape.traffic, HORIZONS)
        for weight in self.head.parameters():
            nn.init.zeros_(weight)

    def forward(self, rows: Tensor) -> Tensor:
        return self.generate(*self.encode(rows))

    def encode(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """The encoder's memory, and the short cut's logits."""
        shape = self.shape
        steps = rows[:, : -(shape.places**2)].reshape(
            -1, WINDOW_STEPS, shape.places * shape.traffic + shape.setting
        )
        own = steps[..., : shape.traffic]
        if self.graph is not None:
            traffic = steps[..., : -shape.setting].reshape(-1, WINDOW_STEPS, shape.places, shape.traffic)
            leads = rows[:, -(shape.places**2) :].reshape(-1, shape.places, shape.places)
            steps = torch.cat([self.graph(traffic, leads).flatten(2), steps[..., -shape.setting :]], -1)
        tokens = self.own(own) + self.dropout(AROUND_GAIN * self.around(steps)) + self.past_place
        tokens = self.past_attention(tokens, *self.past_attention.sources(tokens))
        return tokens + self.past_forward(tokens), self.direct(own[:, -1])

    def teach(self, memory: Tensor, direct: Tensor, answers: Tensor) -> Tensor:
        """Teacher forcing: the logits of all horizons at once, each given the answers before it."""
        previous = nn.functional.pad(answers[:, :-1], (1, 0))
        tokens = memory[:, -1:] + self.future_place + previous[..., None] * self.previous
        tokens = self.future_attention(tokens, *self.future_attention.sources(tokens), causal=True)
        return direct + self._logits(tokens, self.cross_attention.sources(memory))

    def generate(self, memory: Tensor, direct: Tensor) -> Tensor:
        """Each horizon is given the outputs before it. The first gets no label, since none is known live."""
        past, starts = self.cross_attention.sources(memory), memory[:, -1:] + self.future_place
        keys: list[Tensor] = []
        values: list[Tensor] = []
        outputs: list[Tensor] = []
        for token, logit in zip(torch.split(starts, 1, 1), torch.split(direct, 1, 1), strict=True):
            if outputs:
                token = token + outputs[-1][..., None] * self.previous
            key, value = self.future_attention.sources(token)
            keys, values = [*keys, key], [*values, value]
            token = self.future_attention(token, torch.cat(keys, 3), torch.cat(values, 2))
            outputs.append((logit + self._logits(token, past)).sigmoid())
        return torch.cat(outputs, 1)

    def _logits(self, tokens: Tensor, past: tuple[Tensor, Tensor]) -> Tensor:
        tokens = self.cross_attention(tokens, *past)
        logits: Tensor = self.head(tokens + self.future_forward(tokens))[..., 0]
        return logits


def _by_head(tokens: Tensor) -> Tensor:
    return tokens.reshape(-1, tokens.shape[1], HEADS, WIDTH // HEADS).transpose(1, 2)


def _feed_forward() -> nn.Module:
    return nn.Sequential(
        nn.LayerNorm(WIDTH), nn.Linear(WIDTH, 2 * WIDTH), nn.ReLU(), nn.Linear(2 * WIDTH, WIDTH)
    )
