"""Fits any link method, and each link of a method that takes them one at a time."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from importlib import import_module, metadata
from types import ModuleType
from typing import Any, TypeVar

from wayside_edge.detectors.links.detector import LINK_METHODS
from wayside_edge.detectors.links.panel import STUCK_FLOW, Panel
from wayside_edge.errors import InputError
from wayside_edge.models.link_bundle import LinkBundle
from wayside_export.link_bundles import freeze
from wayside_jobs import Workers, run_jobs
from wayside_training.links.events import LinkEvent
from wayside_training.links.neighbours import stuck_flow_arrays

log = logging.getLogger(__name__)

Result = TypeVar("Result")


class UnfitLinkError(Exception):
    """One link cannot be fitted. The message follows its name, as "has no speeds" would."""


def method_module(method: str) -> ModuleType:
    if method not in LINK_METHODS:
        raise InputError(f"no link method is named {method!r}; choose from {', '.join(LINK_METHODS)}")
    return import_module(f"wayside_training.links.methods.{method}")


def fit_links(
    method: str, panel: Panel, events: Sequence[LinkEvent] = (), workers: Workers = 1, **options: Any
) -> LinkBundle:
    """`options` are the method's flags, as keywords."""
    module = method_module(method)
    settings = module.Options(**options)
    panel = replace(panel, values={name: v for name, v in panel.values.items() if name != STUCK_FLOW})
    if not panel.measured.any():
        raise InputError("the data holds no measurement to fit to")
    provenance = {
        "wayside": metadata.version("wayside"),
        "from_s": panel.start_s,
        "until_s": panel.start_s + len(panel) * panel.interval_s,
        "events": len(events),
        # Paths say nothing on the node, and may say too much about the workstation.
        "options": {
            name: v for name, v in asdict(settings).items() if isinstance(v, bool | int | float | str)
        },
    }
    fitted = module.fit(panel, events, settings, workers)
    arrays = {**fitted.arrays, **stuck_flow_arrays(panel.select(fitted.links))}
    return freeze(method, replace(fitted, arrays=arrays), panel, provenance)


def fit_each_link(fit_one: Callable[[Panel], Result], panel: Panel, workers: Workers) -> dict[str, Result]:
    """`fit_one` is given a panel of one link, in a worker. An unfit link is named and skipped."""
    jobs = [panel.select([link]) for link in panel.links]
    results = dict(
        zip(panel.links, run_jobs(partial(_attempt, fit_one), jobs, "fitting", workers), strict=True)
    )
    unfit = {link: result for link, result in results.items() if isinstance(result, UnfitLinkError)}
    if len(unfit) == len(results):
        link, cause = next(iter(unfit.items()))
        raise InputError(f"no link can be fitted; the first, {link!r}, {cause}")
    for link, cause in unfit.items():
        log.warning("skipped the link %r: it %s", link, cause)
    return {link: result for link, result in results.items() if not isinstance(result, UnfitLinkError)}


def _attempt(fit_one: Callable[[Panel], Result], panel: Panel) -> Result | UnfitLinkError:
    try:
        return fit_one(panel)
    except UnfitLinkError as error:
        return error
