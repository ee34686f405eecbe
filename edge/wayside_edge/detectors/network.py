"""Runs a bundle's ONNX graph."""

import zlib
from enum import IntEnum

import numpy as np
import onnxruntime

from wayside_edge.arrays import Floats

INPUT_NAME, OUTPUT_NAME = "features", "scores"
# A graph may also take what it remembers of each slot, and give that back for the next tick.
MEMORY_NAME, NEXT_MEMORY_NAME = "memory", "next_memory"
CAUSES = ("blocked_lane", "stopped_vehicle", "slowdown")
# Where across the road the cause is.
SIDES = ("right", "middle", "left", "beside")


class Output(IntEnum):
    """Columns of the scores. A network may stop before OFFSET, or before FIRST_SIDE."""

    # The paper's o¹ and o²: {0,0} normal, {0,1} transient and {1,1} precursor.
    PRECURSOR = 0
    ANOMALY = 1
    # From the segment's middle to the cause, in metres.
    OFFSET = 2
    FIRST_CAUSE = 3
    FIRST_SIDE = FIRST_CAUSE + len(CAUSES)


OUTPUTS = Output.FIRST_SIDE + len(SIDES)


class Network:
    def __init__(self, graph: bytes) -> None:
        options = onnxruntime.SessionOptions()
        # The defaults spin idle threads and hoard memory, which a roadside board cannot spare.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.enable_cpu_mem_arena = options.enable_mem_pattern = False
        # The optimisers load 3 MB of code, and make a network this small no faster.
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        options.log_severity_level = 4
        self._session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        shapes = {one.name: one.shape for one in self._session.get_inputs()}
        self.memory_size = int(shapes[MEMORY_NAME][1]) if MEMORY_NAME in shapes else 0
        self.checksum = zlib.crc32(graph)

    def __call__(self, features: Floats, **further: Floats) -> Floats:
        """(slot, feature) and any other inputs in, (slot, output) out, with nothing remembered."""
        return self.step(features, np.zeros((len(features), self.memory_size), np.float32), **further)[0]

    def step(self, features: Floats, memory: Floats, **further: Floats) -> tuple[Floats, Floats]:
        """The scores and the next memory. A slot without features scores 0."""
        inputs = {INPUT_NAME: features, **further}
        if self.memory_size:
            scores, memory = self._session.run(
                [OUTPUT_NAME, NEXT_MEMORY_NAME], inputs | {MEMORY_NAME: memory}
            )
        else:
            (scores,) = self._session.run([OUTPUT_NAME], inputs)
        scores[np.isnan(features).any(axis=1) | np.isnan(scores).any(axis=1)] = 0
        return scores, memory
