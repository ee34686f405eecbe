"""A link bundle: what one method has learned about a set of links, with a self-test."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.detector import LINK_METHODS, Fitted
from wayside_edge.detectors.links.model import LinkModel
from wayside_edge.detectors.links.panel import Panel, wall_clock_s
from wayside_edge.errors import InputError
from wayside_edge.models.archive import (
    SELF_TEST_TOLERANCE,
    Archive,
    blaming,
    pack_archive,
    read_bundle_file,
    unpack_archive,
)

# A bundle grows with its links: this holds some thousands. One sent over MQTT has a lower limit.
MAX_LINK_BUNDLE_BYTES = 512 << 20
_FITTED, _TEST_INPUTS, _TEST_SCORES = "fitted/", "test/inputs/", "test/scores"


@dataclass(frozen=True)
class LinkBundle(LinkModel):
    test_scores: Floats
    # The signed form that it was read from. It is not packed.
    signed: bytes | None = field(default=None, repr=False)


def load_link_bundle(path: str | Path) -> LinkBundle:
    data, signed = read_bundle_file(Path(path), MAX_LINK_BUNDLE_BYTES)
    return replace(parse_link_bundle(data, str(path)), signed=signed)


def parse_link_bundle(data: bytes, source: str, max_bytes: int = MAX_LINK_BUNDLE_BYTES) -> LinkBundle:
    """Reads a bundle and runs its self-test."""
    with blaming(source):
        bundle = _from_archive(unpack_archive(data, max_bytes))
        scores, stored = bundle.detect(bundle.test_panel).score, bundle.test_scores
        if scores.shape != stored.shape or not np.allclose(
            scores, stored, rtol=SELF_TEST_TOLERANCE, atol=SELF_TEST_TOLERANCE, equal_nan=True
        ):
            raise InputError("the model fails its self-test: it does not give the scores stored with it")
    return bundle


def pack_link_bundle(bundle: LinkBundle) -> bytes:
    fitted, test = bundle.fitted, bundle.test_panel
    manifest = {
        "method": bundle.method,
        "version": bundle.version,
        "interval_s": bundle.interval_s,
        "zone": bundle.zone,
        "expires_s": fitted.expires_s,
        "links": fitted.links,
        "settings": fitted.settings,
        "provenance": bundle.provenance,
        "test": {"start_s": test.start_s, "zone": test.zone},
    }
    arrays = {_FITTED + name: array for name, array in fitted.arrays.items()}
    arrays |= {_TEST_INPUTS + name: values for name, values in test.values.items()}
    return pack_archive(Archive(manifest, arrays | {_TEST_SCORES: bundle.test_scores}, fitted.graphs))


def _from_archive(archive: Archive) -> LinkBundle:
    manifest, method = archive.manifest, archive.manifest["method"]
    if "features" in manifest:
        raise InputError("this model is for vehicle messages; `wayside link fit` makes one for link data")
    if method not in LINK_METHODS:
        raise InputError(f"the method {method!r} needs a newer Wayside")
    arrays, inputs = (
        {
            name.removeprefix(prefix): array
            for name, array in archive.arrays.items()
            if name.startswith(prefix)
        }
        for prefix in (_FITTED, _TEST_INPUTS)
    )
    links, interval_s = tuple(map(str, manifest["links"])), float(manifest["interval_s"])
    if not 0 < interval_s < math.inf:
        raise InputError("the bundle's interval_s is out of range")
    # A zone that this machine does not know is found out now, not at the first record.
    wall_clock_s(np.zeros(1), manifest["zone"])
    expires_s = None if manifest["expires_s"] is None else float(manifest["expires_s"])
    return LinkBundle(
        method=method,
        version=int(manifest["version"]),
        interval_s=interval_s,
        zone=manifest["zone"],
        fitted=Fitted(links, dict(manifest["settings"]), arrays, archive.graphs, expires_s),
        provenance=dict(manifest["provenance"]),
        test_panel=Panel(manifest["test"]["start_s"], interval_s, links, inputs, manifest["test"]["zone"]),
        test_scores=archive.arrays[_TEST_SCORES],
    )
