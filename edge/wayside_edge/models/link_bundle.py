"""A link bundle: what one method has learned about a set of links, with a self-test."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.detector import LINK_METHODS, Fitted, LinkDetector, Verdicts, make_detector
from wayside_edge.detectors.links.panel import QUANTITIES, Panel, wall_clock_s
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
class LinkBundle:
    method: str
    # Higher is newer. Fitting sets it to the Unix time.
    version: int
    interval_s: float
    # An IANA name, or None for the zone of the machine that runs it.
    zone: str | None
    fitted: Fitted
    provenance: dict[str, Any]
    test_panel: Panel
    test_scores: Floats
    # The signed form that it was read from. It is not packed.
    signed: bytes | None = field(default=None, repr=False)

    @cached_property
    def detector(self) -> LinkDetector:
        return make_detector(self.method, self.fitted)

    @property
    def further_columns(self) -> list[str]:
        """What the fitting data had besides traffic, such as weather."""
        return sorted(set(self.test_panel.values).difference(QUANTITIES))

    def detect(self, panel: Panel, first: int = 0) -> Verdicts:
        """Verdicts for the panel's own links, from step `first` on. A link that was not fitted has none."""
        if panel.interval_s != self.interval_s:
            raise InputError(
                f"the model was fitted to intervals of {self.interval_s:g} s, and the data has "
                f"{panel.interval_s:g} s"
            )
        shape = (len(panel) - first, len(panel.links))
        score, alert = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
        numbers = {link: number for number, link in enumerate(self.fitted.links)}
        index = np.array([numbers.get(link, -1) for link in panel.links], dtype=np.int64)
        if shape[0] and (known := index >= 0).any():
            skipped = max(0, first - math.ceil(self.detector.history_s / self.interval_s))
            found = self.detector.detect(panel.steps(skipped).select(self.fitted.links), first - skipped)
            score[:, known], alert[:, known] = found.score[:, index[known]], found.alert[:, index[known]]
        return Verdicts(score, alert)

    def explain(self, panel: Panel, step: int, link: str) -> str:
        """What the detector saw and expected on a fitted link."""
        skipped = max(0, step - math.ceil(self.detector.history_s / self.interval_s))
        recent = panel.steps(skipped, step + 1).select(self.fitted.links)
        return self.detector.explain(recent, step - skipped, self.fitted.links.index(link))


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
