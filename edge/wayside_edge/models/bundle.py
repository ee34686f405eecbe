"""A model bundle: one zip file with an ONNX graph, its settings, its provenance and a self-test."""

from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.network import OUTPUTS, Network, Output
from wayside_edge.detectors.vehicles.features import FEATURES, METHODS, FeatureSettings, make_features
from wayside_edge.detectors.vehicles.incidents import Decision
from wayside_edge.detectors.vehicles.wavelet import WaveletFilter
from wayside_edge.errors import InputError
from wayside_edge.models.archive import (
    SELF_TEST_TOLERANCE,
    Archive,
    blaming,
    pack_archive,
    read_bundle_file,
    unpack_archive,
)
from wayside_edge.models.signing import ENVELOPE_BYTES
from wayside_edge.site import SENSITIVITIES, Road, Site
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.history import MIN_KEPT_TICKS
from wayside_edge.traffic.monitor import Monitor

# Packed and unpacked. Far above any model that suits a roadside board, and small enough to hold in memory.
MAX_BUNDLE_BYTES = 16 << 20
MAX_SIGNED_BYTES = MAX_BUNDLE_BYTES + ENVELOPE_BYTES
# Stands for a message that was larger than that, and was therefore not read.
TOO_LARGE = b"too large to read"
MAX_SAMPLE_S = 300.0
SHIPPED_FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Bundle:
    method: str
    # Higher is newer. Training sets it to the Unix time.
    version: int
    features: FeatureSettings
    decision: Decision
    provenance: dict[str, Any]
    graph: bytes
    test_inputs: Floats
    test_outputs: Floats
    # The signed form that it was read from, to pass on to vehicles. It is not packed.
    signed: bytes | None = field(default=None, repr=False)


def load_bundle(model: str | Path = "default") -> Bundle:
    """`model` is a file, which may be signed, or the name of a shipped model: "default" or "paper"."""
    path = SHIPPED_FOLDER / f"{model}.wayside" if model in METHODS else Path(model)
    data, signed = read_bundle_file(path, MAX_BUNDLE_BYTES)
    return replace(parse_bundle(data, str(path)), signed=signed)


def parse_bundle(data: bytes, source: str) -> Bundle:
    """Reads a bundle and runs its self-test."""
    with blaming(source):
        bundle = _from_archive(unpack_archive(data, MAX_BUNDLE_BYTES))
        _check_settings(bundle)
        _self_test(bundle)
    return bundle


def pack_bundle(bundle: Bundle) -> bytes:
    manifest = {
        "method": bundle.method,
        "version": bundle.version,
        "features": asdict(bundle.features),
        "decision": asdict(bundle.decision),
        "provenance": bundle.provenance,
    }
    arrays = {"inputs": bundle.test_inputs, "outputs": bundle.test_outputs}
    return pack_archive(Archive(manifest, arrays, {"model": bundle.graph}))


def _from_archive(archive: Archive) -> Bundle:
    manifest = archive.manifest
    if "links" in manifest:
        raise InputError("this model is for link data, not for vehicle messages")
    if manifest["method"] not in METHODS:
        raise InputError(f"the method {manifest['method']!r} needs a newer Wayside")
    if "model" not in archive.graphs:
        raise InputError("the bundle is damaged: it has no model.onnx")
    features = manifest["features"]
    if (manifest["method"], revision := features.get("revision", 1)) not in FEATURES:
        raise InputError(f"revision {revision!r} of the model's features needs a newer Wayside")
    if unknown := sorted(manifest["decision"].keys() - {one.name for one in fields(Decision)}):
        raise InputError(f"the model's setting {unknown[0]!r} needs a newer Wayside")
    return Bundle(
        method=manifest["method"],
        version=int(manifest["version"]),
        features=FeatureSettings(features["sample_s"], WaveletFilter(**features["wavelet"]), revision),
        decision=Decision(**manifest["decision"]),
        provenance=dict(manifest["provenance"]),
        graph=archive.graphs["model"],
        test_inputs=archive.arrays["inputs"],
        test_outputs=archive.arrays["outputs"],
    )


def _check_settings(bundle: Bundle) -> None:
    decision, sample_s, wavelet = bundle.decision, bundle.features.sample_s, bundle.features.wavelet
    checks = {
        "threshold": all(0 < decision.threshold_for(name) < 1 for name in SENSITIVITIES),
        "persistence": decision.persistence >= 1,
        "classify_after_s": decision.classify_after_s >= 0,
        "merge_m": decision.merge_m >= 0,
        "conviction": decision.conviction >= 0,
        "escalate_after_s": (decision.escalate_after_s or 0) >= 0,
        "vehicles_per_sample": decision.vehicles_per_sample >= 0,
        "sustain": 0 <= (decision.sustain or 0) < 1,
        "clear_s": decision.clear_s >= 0,
        "sample_s": 0 < sample_s <= MAX_SAMPLE_S and sample_s % TICK_S == 0,
        "wavelet": 1 <= wavelet.levels <= 7 and 2 <= wavelet.window_samples <= MIN_KEPT_TICKS,
    }
    for name in (name for name, passed in checks.items() if not passed):
        raise InputError(f"the bundle's {name} is out of range")


def _self_test(bundle: Bundle) -> None:
    network = Network(bundle.graph)
    outputs = network(bundle.test_inputs)
    if outputs.shape != bundle.test_outputs.shape or not np.allclose(
        outputs, bundle.test_outputs, rtol=SELF_TEST_TOLERANCE, atol=SELF_TEST_TOLERANCE
    ):
        raise InputError("the model fails its self-test: it does not give the outputs stored with it")
    # One sample on an empty road proves that the graph takes this method's features.
    monitor = Monitor(Site("self-test", (Road("road", 2, 100.0, ((0.0, 0.0), (0.003, 0.0))),)))
    features = make_features(bundle.method, monitor.segments, bundle.features)
    monitor.wake(0.0)
    inputs = [features.update(tick) for tick in monitor.ticks(bundle.features.sample_s)][-1]
    assert inputs is not None
    if network(inputs).shape not in [(len(inputs), n) for n in (Output.OFFSET, Output.FIRST_SIDE, OUTPUTS)]:
        raise InputError("the model's outputs have the wrong shape")
