"""Plots of one link around an event or an alert, and of all links over the test period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.links.detector import Verdicts
from wayside_edge.detectors.links.panel import DAY_S, DENSITY, FLOW, OCCUPANCY, SPEED, Panel
from wayside_edge.detectors.links.stuck_flow import STUCK_SCORE
from wayside_edge.models.link_bundle import LinkBundle
from wayside_training.links.matching import Matches, find_spells
from wayside_training.reports.plotting import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY, add_legend

LABELS = {
    FLOW: "Flow (veh/h)",
    SPEED: "Speed (km/h)",
    DENSITY: "Density (veh/km)",
    OCCUPANCY: "Occupancy (%)",
}
# Enough earlier points to show the cloud that a contour encloses.
CLOUD_STEPS = 6000
# More names than this would overlap, and longer ones would squeeze the plot.
MAX_LINK_LABELS, MAX_LABEL_CHARS = 40, 28


@runtime_checkable
class HasContour(Protocol):
    # For each link DENSITY, or OCCUPANCY where that stands in for it.
    axes: Sequence[str]

    def contour(self, panel: Panel, step: int, link: int) -> list[Floats]:
        """The outlines of typical traffic at a step, each (point, 2) of the link's axis and flow."""


@runtime_checkable
class HasBand(Protocol):
    def band(self, panel: Panel, link: int) -> tuple[str, Floats, Floats, Floats]:
        """A quantity's name, and its low, expected and high values at each step."""


@dataclass(frozen=True)
class Excerpt:
    """Some steps of one link, around the one at `focus`."""

    bundle: LinkBundle
    # The whole data, to which `steps` and `focus` refer.
    panel: Panel
    link: str
    steps: slice
    focus: int
    # These have one entry for each of `steps`.
    verdicts: Verdicts
    in_event: Bools

    @property
    def fitted(self) -> bool:
        return self.link in self.bundle.fitted.links

    @property
    def shown(self) -> Panel:
        return self.panel.steps(self.steps.start, self.steps.stop).select([self.link])

    def contour(self) -> tuple[str, list[Floats]] | None:
        """The quantity that is plotted against flow, and the outlines at the focus."""
        if not (self.fitted and isinstance(detector := self.bundle.detector, HasContour)):
            return None
        recent = self._with_history(self.focus, self.focus + 1)
        link = self.bundle.fitted.links.index(self.link)
        return detector.axes[link], detector.contour(recent, len(recent) - 1, link)

    def bands(self) -> dict[str, list[Floats]]:
        if not (self.fitted and isinstance(detector := self.bundle.detector, HasBand)):
            return {}
        recent = self._with_history(self.steps.start, self.steps.stop)
        name, low, expected, high = detector.band(recent, self.bundle.fitted.links.index(self.link))
        return {name: [values[-len(self.in_event) :] for values in (low, expected, high)]}

    def _with_history(self, first: int, stop: int) -> Panel:
        history = int(np.ceil(self.bundle.detector.history_s / self.panel.interval_s))
        return self.panel.steps(max(0, first - history), stop).select(self.bundle.fitted.links)


def draw_series(excerpt: Excerpt, figure: Figure) -> None:
    """What was measured, in its prediction interval if the method has one, above the score."""
    shown, bands, alert = excerpt.shown, excerpt.bands(), excerpt.verdicts.alert
    measured = [name for name in LABELS if np.isfinite(shown.values.get(name, np.nan)).any()]
    # Occupancy and density add little to flow and speed.
    series = {name: shown.get(name)[:, 0] for name in [*measured[:2], *bands]}
    # A stuck sensor's score would flatten all others.
    series["Score"] = np.where(excerpt.verdicts.score == STUCK_SCORE, np.nan, excerpt.verdicts.score)
    clock, edges = _clock(shown, np.arange(len(shown)) + 0.5), _clock(shown, np.arange(len(shown) + 1))
    events = find_spells(excerpt.in_event[:, None])
    panes = figure.subplots(len(series), sharex=True, squeeze=False)[:, 0]
    for axes, (name, values) in zip(panes, series.items(), strict=True):
        for first, stop in zip(events.first, events.stop, strict=True):
            axes.axvspan(edges[first], edges[stop], color=ORANGE, alpha=0.22, linewidth=0, label="Event")
        if name in bands:
            low, expected, high = bands[name]
            axes.fill_between(
                clock, low, high, color=SKY, alpha=0.3, linewidth=0, label="Prediction interval"
            )
            axes.plot(clock, expected, color=BLUE, linewidth=1, label="Expected")
        axes.plot(clock, values, ".-", color=INK, linewidth=1, markersize=3)
        if alert.any():
            axes.plot(clock[alert], values[alert], "o", color=RED, markersize=5, label="Alert")
        axes.set(ylabel=LABELS.get(name, name), xlim=edges[[0, -1]])
        axes.grid()
    _label_time(panes[-1])
    figure.align_ylabels()
    add_legend(figure)


def draw_contour(excerpt: Excerpt, axis: str, outlines: list[Floats], figure: Figure) -> None:
    axes, first, alert = figure.subplots(), excerpt.steps.start, excerpt.verdicts.alert
    earlier = excerpt.panel.steps(max(0, first - CLOUD_STEPS), first).select([excerpt.link])
    cloud = earlier.get(axis)[:, 0], earlier.get(FLOW)[:, 0]
    axes.plot(*cloud, ".", color=GREY, alpha=0.4, markersize=3, mew=0, label="Earlier traffic, at all hours")
    for outline in outlines:
        axes.plot(*np.vstack([outline, outline[:1]]).T, color=BLUE, linewidth=2, zorder=4, label="Contour")
    crowding, flow = excerpt.shown.get(axis)[:, 0], excerpt.shown.get(FLOW)[:, 0]
    axes.plot(crowding, flow, ".-", color=INK, linewidth=0.8, markersize=5, label="Trajectory")
    axes.plot(crowding[:1], flow[:1], "s", color=GREEN, markersize=8, label="Its start")
    if alert.any():
        axes.plot(crowding[alert], flow[alert], "o", color=RED, markersize=6, label="Alert")
    axes.set(xlabel=LABELS[axis], ylabel=LABELS[FLOW], xlim=(0, None), ylim=(0, None))
    axes.grid()
    add_legend(figure)


def draw_overview(panel: Panel, matches: Matches, figure: Figure) -> None:
    axes = figure.subplots()
    layers = (("Event", matches.in_event, ORANGE, 0.9), ("Alert", matches.alert, BLUE, 0.45))
    for label, flags, colour, height in layers:
        spells = find_spells(flags)
        if len(spells.link):
            x = _clock(panel, np.stack([spells.first, spells.stop, spells.stop, spells.first], axis=1))
            y = spells.link[:, None] + np.array([-0.5, -0.5, 0.5, 0.5]) * height
            # The outline keeps a run of one step visible in a month.
            bars = PolyCollection(list(np.stack([x, y], axis=2)), color=colour, linewidth=0.5, label=label)
            axes.add_collection(bars)
    named = range(0, len(panel.links), -(-len(panel.links) // MAX_LINK_LABELS))
    axes.set_yticks(named, [panel.links[link][:MAX_LABEL_CHARS] for link in named], fontsize=8)
    axes.set(xlim=_clock(panel, np.array([0, len(panel)])), ylim=(len(panel.links) - 0.4, -0.6))
    axes.grid(axis="x")
    _label_time(axes)
    add_legend(figure)


def _clock(panel: Panel, steps: NDArray[Any]) -> Floats:
    """Matplotlib's days since 1970, on the clock of the first step, so that time never runs backwards."""
    days: Floats = (panel.steps(0, 1).local_s[0] + steps * panel.interval_s) / DAY_S
    return days


def _label_time(axes: Axes) -> None:
    locator = dates.AutoDateLocator(tz="UTC")  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    formatter = dates.ConciseDateFormatter(locator, tz="UTC")  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(formatter)
    axes.set_xlabel("Local time")
