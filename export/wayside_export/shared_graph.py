"""One ONNX graph for many networks of one shape, which takes a network's weights as an input.

An export takes seconds and a session takes megabytes, so neither could be had for each link of a region.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch.nn.utils import parameters_to_vector

from wayside_edge.arrays import Floats
from wayside_edge.detectors.network import Network
from wayside_export.onnx_graph import check_outputs, export_graph, torch_outputs


class _WeightsAsInput(torch.nn.Module):
    def __init__(self, network: torch.nn.Module) -> None:
        super().__init__()
        # Not a submodule, or its own weights would be stored in the graph too.
        self._call = partial(torch.func.functional_call, network)
        self._shapes = {name: weight.shape for name, weight in network.named_parameters()}

    def forward(self, features: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
        parts = torch.split(weights, [shape.numel() for shape in self._shapes.values()])
        named = {
            name: part.view(shape) for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }
        outputs: torch.Tensor = self._call(named, (features,))
        return outputs


def export_shared_graph(networks: Sequence[torch.nn.Module], inputs: Floats) -> tuple[bytes, Floats]:
    """The graph, and each network's row for its input `weights`. Every row is checked against torch."""
    weights = np.stack([parameters_to_vector(n.eval().parameters()).detach().numpy() for n in networks])
    graph = export_graph(_WeightsAsInput(networks[0]), inputs, weights=weights[0])
    exported = Network(graph)
    for network, row in zip(networks, weights, strict=True):
        check_outputs(exported(inputs, weights=row), torch_outputs(network, inputs))
    return graph, weights
