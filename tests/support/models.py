"""A bundle whose decisions can be worked out by hand, so that tests do not depend on what training found."""

from functools import cache

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from support.traffic import straight_site
from wayside_edge.detectors.network import INPUT_NAME, OUTPUT_NAME
from wayside_edge.detectors.vehicles.features import FeatureSettings, make_features
from wayside_edge.detectors.vehicles.incidents import Decision
from wayside_edge.detectors.vehicles.wavelet import WaveletFilter
from wayside_edge.models.bundle import Bundle, pack_bundle
from wayside_edge.traffic.monitor import Monitor

SETTINGS = FeatureSettings(5.0, WaveletFilter("haar", 3, 32, 3.0))
FILTERED_SPEED_INPUT = 4


@cache
def speed_rule(version=1):
    """An anomaly where the filtered speed is 38% of the limit under normal, and a precursor at 60%."""
    monitor = Monitor(straight_site())
    monitor.wake(0.0)
    features = make_features("default", monitor.segments, SETTINGS).update(next(monitor.ticks(5.0)))
    weights = np.zeros((features.shape[1], 2), dtype=np.float32)
    weights[FILTERED_SPEED_INPUT] = -20
    drop = 4 * np.array([0.6, 0.38], dtype=np.float32)
    bias = -20 * drop / np.sqrt(1 + drop)
    graph = helper.make_graph(
        [
            helper.make_node("Gemm", [INPUT_NAME, "w", "b"], ["z"]),
            helper.make_node("Sigmoid", ["z"], [OUTPUT_NAME]),
        ],
        "speed-rule",
        [helper.make_tensor_value_info(INPUT_NAME, TensorProto.FLOAT, ["slots", len(weights)])],
        [helper.make_tensor_value_info(OUTPUT_NAME, TensorProto.FLOAT, ["slots", 2])],
        [numpy_helper.from_array(weights, "w"), numpy_helper.from_array(bias, "b")],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    inputs = np.random.default_rng(0).normal(-1, 0.5, (8, len(weights))).astype(np.float32)
    outputs = 1 / (1 + np.exp(-(inputs @ weights + bias)))
    decision = Decision(threshold=0.5, persistence=2, classify_after_s=60.0, merge_m=500.0)
    return Bundle("default", version, SETTINGS, decision, {}, model.SerializeToString(), inputs, outputs)


def speed_rule_bundle(path):
    path.write_bytes(pack_bundle(speed_rule()))
    return path
