"""Time-space plots of the traffic around a model's misses and false alerts."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from wayside_edge.arrays import Floats
from wayside_edge.ingest.reports import Reports
from wayside_edge.traffic.placing import RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_sim.radio.channel import Channel, transmit
from wayside_tools.files.events import Event
from wayside_training.reports.page import Picture
from wayside_training.reports.plotting import INK, SPEED_COLOURS, add_legend, render
from wayside_training.vehicles.evaluation import channel_seed
from wayside_training.vehicles.runs import Run
from wayside_training.vehicles.scoring import DOWNSTREAM_M, UPSTREAM_M, Opening, Outcome
from wayside_training.vehicles.views import view_of

# Shown on each side of a mistake: enough to see a queue arrive and leave.
MARGIN_S, MARGIN_M = 360.0, 2000.0
# Only the start of a long incident matters to a miss.
MAX_INCIDENT_SHOWN_S = 3600.0
# One vehicle that reports each second leaves an unbroken line in cells of this size.
CELL_S, CELL_M = 4.0, 30.0
NO_REPORTS_COLOUR = "#c8ccd2"


@dataclass(frozen=True)
class Mistake:
    run: Run
    channel: Channel
    outcome: Outcome
    # An incident that was missed, or a false alert.
    subject: Event | Opening

    @property
    def time_s(self) -> float:
        return self.subject.start_s if isinstance(self.subject, Event) else self.subject.time_s

    @property
    def caption(self) -> str:
        subject, moment = self.subject, datetime.fromtimestamp(self.time_s, UTC)
        what = "Missed" if isinstance(subject, Event) else "False alert"
        return (
            f"{what} with {self.channel.penetration * 100:g}% reporting: {self.run.folder.name}, road "
            f"{subject.road} at {subject.position_m:,.0f} m, "
            f"{moment:%Y-%m-%d %H:%M:%S} UTC ({subject.cause or subject.kind})."
        )


def plot_mistakes(seed: int, mistakes: Sequence[Mistake]) -> list[Picture]:
    """All of one run, which is read once."""
    run = mistakes[0].run
    reports, segments = run.read_reports(), Segments(run.site)
    pictures = []
    for mistake in mistakes:
        view = view_of(run, mistake.channel, channel_seed(run, seed))
        heard = transmit(reports, run.site, view.channel, view.seed).reports
        traffic = {"All recorded traffic": reports, "What the node heard": heard}
        pictures.append(Picture(mistake.caption, render(partial(_draw, mistake, segments, traffic), 4.0)))
    return pictures


def _draw(mistake: Mistake, segments: Segments, traffic: dict[str, Reports], figure: Figure) -> None:
    subject, site = mistake.subject, mistake.run.site
    road = [road.id for road in site.roads].index(subject.road)
    lasts_s = min(subject.end_s - subject.start_s, MAX_INCIDENT_SHOWN_S) if isinstance(subject, Event) else 0
    edges_s = mistake.time_s + np.arange(-MARGIN_S, lasts_s + MARGIN_S + CELL_S, CELL_S)
    first_m = max(subject.position_m - MARGIN_M, 0)
    last_m = min(subject.position_m + MARGIN_M, segments.centerlines[road].length_m)
    edges_m = np.arange(first_m, max(last_m, first_m + CELL_M) + CELL_M, CELL_M)
    minutes, road_map = (edges_s - mistake.time_s) / 60, RoadMap(segments)
    panes = figure.subplots(1, len(traffic), sharex=True, sharey=True)
    for axes, (title, reports) in zip(panes, traffic.items(), strict=True):
        speeds_kmh = _mean_speeds_kmh(reports, road_map, road, edges_s, edges_m)
        limit_kmh = site.roads[road].speed_limit_kmh
        mesh = axes.pcolormesh(minutes, edges_m, speeds_kmh, cmap=SPEED_COLOURS, vmin=0, vmax=limit_kmh)
        since = "the incident began" if isinstance(subject, Event) else "the alert"
        axes.set(title=title, xlabel=f"Minutes since {since}", xlim=minutes[[0, -1]], ylim=edges_m[[0, -1]])
        # Middling speeds are pale, and would be lost on white.
        axes.set_facecolor(NO_REPORTS_COLOUR)
        _mark(axes, mistake)
    panes[0].set_ylabel("Position along the road (m)")
    figure.colorbar(mesh, ax=panes, label="Speed (km/h)", pad=0.015)
    add_legend(figure)


def _mean_speeds_kmh(
    reports: Reports, road_map: RoadMap, road: int, edges_s: Floats, edges_m: Floats
) -> Floats:
    """(position, time), NaN where nobody reported."""
    shown = reports[reports.usable() & (reports.time_s >= edges_s[0]) & (reports.time_s < edges_s[-1])]
    placed = road_map.place(shown)
    rows, position_m = placed.rows[placed.road == road], placed.position_m[placed.road == road]
    counts, sums_mps = (
        np.histogram2d(position_m, shown.time_s[rows], (edges_m, edges_s), weights=weights)[0]
        for weights in (None, shown.speed_mps[rows])
    )
    speeds_kmh: Floats = 3.6 * sums_mps / np.where(counts > 0, counts, np.nan)
    return speeds_kmh


def _mark(axes: Axes, mistake: Mistake) -> None:
    road, outcome = mistake.subject.road, mistake.outcome
    for event in (event for event in mistake.run.events if event.road == road):
        start, end = ((time_s - mistake.time_s) / 60 for time_s in (event.start_s, event.end_s))
        start_m = event.position_m if event.start_position_m is None else event.start_position_m
        axes.plot([start, end], [start_m, event.position_m], color=INK, linewidth=2.5, label="Incident")
        corner, height_m = (start, event.position_m - UPSTREAM_M), UPSTREAM_M + DOWNSTREAM_M
        reach = Rectangle(corner, end - start, height_m, fill=False, edgecolor=INK, linestyle="--")
        axes.add_patch(reach).set_label("Where an alert counts")
    right = [opening for _, opening in outcome.detected] + outcome.duplicates
    for label, marker, openings in (("False alert", "X", outcome.false), ("Right alert", "o", right)):
        points = [((o.time_s - mistake.time_s) / 60, o.position_m) for o in openings if o.road == road]
        if points:
            axes.plot(*zip(*points, strict=True), marker, color=INK, mec="white", markersize=12, label=label)
