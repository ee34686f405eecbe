"""A torch network as an ONNX graph, checked against the original."""

import logging
import warnings

import numpy as np
import onnx
import torch
from onnx import numpy_helper

from wayside_edge.arrays import Floats
from wayside_edge.detectors.network import INPUT_NAME, MEMORY_NAME, NEXT_MEMORY_NAME, OUTPUT_NAME, Network
from wayside_edge.errors import InputError

# float32 arithmetic in another order.
TOLERANCE = 2e-4


class ExportError(Exception):
    """The exported graph does not compute what the network does."""


def export_graph(network: torch.nn.Module, inputs: Floats, **further: Floats) -> bytes:
    """`inputs` are real features, as (slot, feature). The graph takes any number of slots.

    `further` are the network's other arguments, in their order. Their shapes are fixed. A network with a
    `memory_size` takes its memory after the features, and returns the next one after the scores.
    """
    network.eval()
    memory, slots = _empty_memory(network, inputs), {0: torch.export.Dim.DYNAMIC}
    # The exporter's notices are about torch's own internals.
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            network,
            tuple(map(torch.from_numpy, (inputs, *memory, *further.values()))),
            input_names=[INPUT_NAME, *[MEMORY_NAME] * len(memory), *further],
            output_names=[OUTPUT_NAME, *[NEXT_MEMORY_NAME] * len(memory)],
            dynamic_shapes=(slots, *[slots] * len(memory), *[None] * len(further)),
            opset_version=18,
            verbose=False,
        )
    assert program is not None
    model = program.model_proto
    # The metadata holds stack traces, with the workstation's paths.
    graph = model.graph
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info, *graph.initializer):
        del part.metadata_props[:]
    exported: bytes = model.SerializeToString()
    check_graph(exported, network, inputs, **further)
    check_graph(exported, network, inputs[: len(inputs) // 2], **further)
    return exported


def load_weights(network: torch.nn.Module, graph: bytes) -> None:
    """Gives a network the weights of a graph that was exported from one of the same shape."""
    stored = {one.name: numpy_helper.to_array(one) for one in onnx.load_from_string(graph).graph.initializer}
    wanted = network.state_dict()
    if any(name not in stored or stored[name].shape != tuple(value.shape) for name, value in wanted.items()):
        raise InputError("the model to start from has another network than this Wayside trains")
    network.load_state_dict({name: torch.tensor(stored[name]) for name in wanted})


def check_graph(graph: bytes, network: torch.nn.Module, inputs: Floats, **further: Floats) -> None:
    exported = Network(graph)
    check_outputs(exported(inputs, **further), torch_outputs(network, inputs, **further))
    for empty in _empty_memory(network, inputs):
        memory = exported.step(inputs[::-1].copy(), empty)[1]
        with torch.no_grad():
            expected = network(torch.from_numpy(inputs), torch.from_numpy(memory))
        for actual, wanted in zip(exported.step(inputs, memory), expected, strict=True):
            check_outputs(actual, wanted.numpy())


def check_outputs(actual: Floats, expected: Floats) -> None:
    if not np.allclose(actual, expected, rtol=TOLERANCE, atol=TOLERANCE):
        raise ExportError(f"ONNX and torch differ by up to {np.abs(actual - expected).max():.2g}")


def torch_outputs(network: torch.nn.Module, inputs: Floats, **further: Floats) -> Floats:
    """With nothing remembered."""
    memory = _empty_memory(network, inputs)
    with torch.no_grad():
        returned = network(*map(torch.from_numpy, (inputs, *memory, *further.values())))
    outputs: Floats = (returned[0] if memory else returned).numpy()
    return outputs


def _empty_memory(network: torch.nn.Module, inputs: Floats) -> list[Floats]:
    """One array, or none for a network that has no memory."""
    size = getattr(network, "memory_size", 0)
    return [np.zeros((len(inputs), size), np.float32)] if size else []
