"""Algorithm 1 on link data: each link's slowdowns, its threshold and its labels."""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.commands.arguments import integer_from, number_between
from wayside_edge.detectors.links.methods.early.features import speeds_of
from wayside_edge.detectors.links.methods.early.speeds import PastSpeeds, slots_of
from wayside_edge.detectors.links.panel import SPEED, Panel
from wayside_edge.errors import InputError
from wayside_training.links.cleaning.labels import Labels, Rules, denoise, search_top_pct, top_slowdowns_kmh
from wayside_training.links.events import LinkEvent, mark_events
from wayside_training.links.matching import find_spells
from wayside_training.links.road_network import RoadNetwork, sub_graphs

log = logging.getLogger(__name__)

# With fewer, one long report decides a link's shares, so it takes the n of the whole network.
REPORTS_FOR_OWN_SEARCH = 30
# The input grows with the square of the sub-graph.
MAX_NEIGHBOURS = 12


@dataclass(frozen=True)
class CleaningOptions(Rules):
    network: Path | None = None
    neighbours: int = 3
    ahead_steps: int = 0

    def __post_init__(self) -> None:
        if not 1 <= self.neighbours <= MAX_NEIGHBOURS:
            raise InputError(f"--neighbours must be from 1 to {MAX_NEIGHBOURS}, not {self.neighbours}")


@dataclass(frozen=True)
class Survey:
    # As in `Reference`.
    places: Ints
    leads: Bools
    past: PastSpeeds
    abnormal_kmh: Floats
    labels: Labels
    # (step, link): where a speed was measured and its slowdown is known, and so the label.
    judged: Bools


def add_cleaning_arguments(group: argparse._ArgumentGroup, defaults: CleaningOptions) -> None:
    group.add_argument(
        "--network", type=Path, metavar="FILE", help="a table of link and next (default: links stand alone)"
    )
    for name, kind, metavar, text in (
        ("neighbours", integer_from(1), "N", "links upstream, and downstream, that a link is seen with"),
        ("max_removed", number_between(0, 1), "SHARE", "of the reported time, the most to drop"),
        ("max_added", number_between(0), "SHARE", "the most to add, as a share of the reported time"),
        ("prolonged_steps", integer_from(1), "N", "intervals that an unreported slowdown must last"),
        ("ahead_steps", integer_from(0), "N", "intervals by which every anomaly is made to start sooner"),
    ):
        text += f" (default: {getattr(defaults, name):g})"
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=text)


def links_with_speeds(panel: Panel) -> Panel:
    has_speed = np.asarray((panel.get(SPEED) > 0).any(axis=0))
    links = [link for link, has in zip(panel.links, has_speed, strict=True) if has]
    if not links:
        raise InputError("the data has no speeds, nor flow with density, so slowdowns cannot be found")
    if len(links) < len(panel.links):
        example = panel.links[int(has_speed.argmin())]
        log.warning("skipped %d links without speeds, such as %r", len(panel.links) - len(links), example)
    return panel.select(links)


def survey(
    panel: Panel, events: Sequence[LinkEvent], network: RoadNetwork, options: CleaningOptions
) -> Survey:
    reported = mark_events(panel, events)
    places, leads = sub_graphs(network, panel.links, options.neighbours)
    past = _past_speeds(panel, reported)
    slowdown_kmh = speeds_of(panel, places, past).slowdown_kmh
    if not (reported & np.isfinite(slowdown_kmh)).any():
        raise InputError(
            "no event falls at a time when its link's speed can be compared with one upstream, or with an "
            "earlier day's: check the events' times and links against the data, and give --network"
        )
    abnormal_kmh = _search(slowdown_kmh, reported, options)
    reports = np.bincount(find_spells(reported).link, minlength=len(panel.links))
    for link in np.flatnonzero(reports >= REPORTS_FOR_OWN_SEARCH):
        abnormal_kmh[[link]] = _search(slowdown_kmh[:, [link]], reported[:, [link]], options)
    labels = denoise(slowdown_kmh, reported, abnormal_kmh, options.prolonged_steps)
    if labels.removed_share > options.max_removed or labels.added_share > options.max_added:
        log.warning(
            "no slowdown threshold meets both --max-removed %g and --max-added %g: "
            "%.2f of the reported time is dropped and %.2f added",
            *(options.max_removed, options.max_added, labels.removed_share, labels.added_share),
        )
    judged = np.isfinite(slowdown_kmh) & np.isfinite(panel.get(SPEED))
    return Survey(places, leads, past, abnormal_kmh, labels, judged)


def _search(slowdown_kmh: Floats, reported: Bools, rules: Rules) -> Floats:
    def labels_at(top_pct: float) -> Labels:
        return denoise(
            slowdown_kmh, reported, top_slowdowns_kmh(slowdown_kmh, top_pct), rules.prolonged_steps
        )

    return top_slowdowns_kmh(slowdown_kmh, search_top_pct(labels_at, rules))


def _past_speeds(panel: Panel, reported: Bools) -> PastSpeeds:
    slots, steps = np.unique(slots_of(panel), return_index=True)
    speed_kmh = np.full((slots[-1] - slots[0] + 1, len(panel.links)), np.nan, dtype=np.float32)
    speed_kmh[slots - slots[0]] = np.where(reported, np.nan, panel.get(SPEED))[steps]
    return PastSpeeds(int(slots[0]), speed_kmh)
