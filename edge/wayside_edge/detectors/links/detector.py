"""The one interface of link detectors, and the table of methods."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.links.panel import Panel

# Each is a module of `links.methods` with a class `Detector`, and one of the same name in training.
LINK_METHODS = ("auto", "dftb", "snd", "mcmaster", "rcid", "raid", "early", "reconcile")


@dataclass(frozen=True)
class Fitted:
    """All that a method has learned, as plain data."""

    # The links that it can score. Its arrays follow this order.
    links: tuple[str, ...]
    # JSON values.
    settings: dict[str, Any]
    arrays: Mapping[str, NDArray[Any]]
    graphs: Mapping[str, bytes] = field(default_factory=dict)
    # When frozen forecasts run out.
    expires_s: float | None = None


@dataclass(frozen=True)
class Verdicts:
    """Each is (step, link). A higher score is more anomalous. An unknown one is NaN, and no alert."""

    score: Floats
    alert: Bools
    # The verdicts that are about a sensor and not about traffic. None if there is none.
    sensor_fault: Bools | None = None


class LinkDetector(Protocol):
    """Made from a `Fitted`, and stateless: a verdict depends on its own step and `history_s` before it.

    The panel that it is given has the fitted links in their order, at the fitted interval. Any column may be
    missing or NaN, and the history may be shorter than asked for, or absent.
    """

    history_s: float

    def detect(self, panel: Panel, first: int = 0) -> Verdicts:
        """Verdicts for the steps from `first` on. Earlier steps are only history."""

    def explain(self, panel: Panel, step: int, link: int) -> str:
        """What was seen and what was expected, in sentences for an operator. For any step, alert or not."""


def make_detector(method: str, fitted: Fitted) -> LinkDetector:
    detector: LinkDetector = import_module(f"wayside_edge.detectors.links.methods.{method}").Detector(fitted)
    return detector


def run_lengths(flags: Bools) -> NDArray[np.int64]:
    """For how many steps in a row, up to and including each, a flag has been set; along axis 0."""
    steps = np.arange(1, len(flags) + 1).reshape(-1, *[1] * (flags.ndim - 1))
    lengths: NDArray[np.int64] = steps - np.maximum.accumulate(np.where(flags, 0, steps), axis=0)
    return lengths
