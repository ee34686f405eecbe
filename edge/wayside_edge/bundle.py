"""A model bundle: one zip file with an ONNX graph, its settings, its provenance and a self-test."""

import io
import json
import zipfile
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.features import METHODS, FeatureSettings, make_features
from wayside_edge.detectors.incidents import Decision
from wayside_edge.detectors.network import CAUSES, FIRST_CAUSE, OFFSET_M, Network
from wayside_edge.detectors.wavelet import WaveletFilter
from wayside_edge.errors import InputError
from wayside_edge.signing import ENVELOPE_BYTES, is_signed, unwrap
from wayside_edge.site import Road, Site
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.history import MIN_KEPT_TICKS
from wayside_edge.traffic.monitor import Monitor

FORMAT_VERSION = 1
# Packed and unpacked. Far above any model that suits a roadside board, and small enough to hold in memory.
MAX_BUNDLE_BYTES = 16 << 20
MAX_SIGNED_BYTES = MAX_BUNDLE_BYTES + ENVELOPE_BYTES
# Processors round differently; a damaged graph differs by far more.
SELF_TEST_TOLERANCE = 1e-3
MAX_SAMPLE_S = 300.0
SHIPPED_FOLDER = Path(__file__).parent / "models"
_MANIFEST, _GRAPH, _TEST_INPUTS, _TEST_OUTPUTS = "manifest.json", "model.onnx", "inputs.npy", "outputs.npy"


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
    """`model` is a file, or the name of a shipped model: "default" or "paper".

    A file may be signed. Whoever names it vouches for it, so its signature is not checked.
    """
    path = SHIPPED_FOLDER / f"{model}.wayside" if model in METHODS else Path(model)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SIGNED_BYTES + 1)
        signed, data = (data, unwrap(data)) if is_signed(data) else (None, data)
    except OSError as error:
        raise InputError(f"{path}: cannot read the model: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return replace(parse_bundle(data, str(path)), signed=signed)


def parse_bundle(data: bytes, source: str) -> Bundle:
    """Reads a bundle and runs its self-test."""
    try:
        bundle = _unpack(data)
        _check_settings(bundle)
        _self_test(bundle)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    # zipfile, zlib, numpy, PyWavelets and onnxruntime each raise their own kinds on damaged input.
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(f"{source}: not a model bundle, or a damaged one ({cause})") from error
    return bundle


def pack_bundle(bundle: Bundle) -> bytes:
    manifest = {
        "format_version": FORMAT_VERSION,
        "method": bundle.method,
        "version": bundle.version,
        "features": asdict(bundle.features),
        "decision": asdict(bundle.decision),
        "provenance": bundle.provenance,
    }
    members = {_MANIFEST: json.dumps(manifest, indent=1).encode(), _GRAPH: bundle.graph}
    for name, array in ((_TEST_INPUTS, bundle.test_inputs), (_TEST_OUTPUTS, bundle.test_outputs)):
        np.save(buffer := io.BytesIO(), array, allow_pickle=False)
        members[name] = buffer.getvalue()
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _unpack(data: bytes) -> Bundle:
    too_large = InputError(f"a bundle may hold at most {MAX_BUNDLE_BYTES >> 20} MiB")
    if len(data) > MAX_BUNDLE_BYTES:
        raise too_large
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BUNDLE_BYTES:
            raise too_large
        manifest = json.loads(archive.read(_MANIFEST))
        if (found := manifest["format_version"]) != FORMAT_VERSION:
            raise InputError(
                f"bundle format {found!r} needs a newer Wayside; this one reads {FORMAT_VERSION}"
            )
        if manifest["method"] not in METHODS:
            raise InputError(f"the method {manifest['method']!r} needs a newer Wayside")
        features = manifest["features"]
        inputs, outputs = (np.load(io.BytesIO(archive.read(name))) for name in (_TEST_INPUTS, _TEST_OUTPUTS))
        return Bundle(
            method=manifest["method"],
            version=int(manifest["version"]),
            features=FeatureSettings(features["sample_s"], WaveletFilter(**features["wavelet"])),
            decision=Decision(**manifest["decision"]),
            provenance=dict(manifest["provenance"]),
            graph=archive.read(_GRAPH),
            test_inputs=inputs,
            test_outputs=outputs,
        )


def _check_settings(bundle: Bundle) -> None:
    decision, sample_s, wavelet = bundle.decision, bundle.features.sample_s, bundle.features.wavelet
    checks = {
        "threshold": 0 < decision.threshold < 1,
        "persistence": decision.persistence >= 1,
        "classify_after_s": decision.classify_after_s >= 0,
        "merge_m": decision.merge_m >= 0,
        "conviction": decision.conviction >= 0,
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
    if network(inputs).shape not in ((len(inputs), OFFSET_M), (len(inputs), FIRST_CAUSE + len(CAUSES))):
        raise InputError("the model's outputs have the wrong shape")
