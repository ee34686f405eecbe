"""Freezes a fitted network and its settings into a bundle file."""

import time
from pathlib import Path
from typing import Any

import torch

from wayside_edge.arrays import Floats
from wayside_edge.detectors.vehicles.features import FeatureSettings
from wayside_edge.detectors.vehicles.incidents import Decision
from wayside_edge.models.bundle import Bundle, pack_bundle, parse_bundle
from wayside_export.onnx_graph import torch_outputs
from wayside_tools.files.output import replace_file

SELF_TEST_SLOTS = 64


def make_bundle(
    method: str,
    network: torch.nn.Module,
    graph: bytes,
    features: FeatureSettings,
    decision: Decision,
    provenance: dict[str, Any],
    inputs: Floats,
) -> Bundle:
    """The self-test's outputs come from torch, so every node repeats the export's check."""
    test_inputs = inputs[:SELF_TEST_SLOTS]
    test_outputs = torch_outputs(network, test_inputs)
    return Bundle(method, int(time.time()), features, decision, provenance, graph, test_inputs, test_outputs)


def write_bundle(path: Path, bundle: Bundle) -> None:
    """Replaces the file in one step, and only with a bundle that loads."""
    data = pack_bundle(bundle)
    parse_bundle(data, str(path))
    replace_file(path, data)
