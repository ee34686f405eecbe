"""Runs cut into sites of 700 to 1,000 m, against one node that hears it all.

python benchmarks/corridor.py work/test
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.models.bundle import Bundle, load_bundle
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import Site
from wayside_edge.site.centerline import Centerline
from wayside_jobs import add_worker_arguments, run_jobs
from wayside_sim.radio.channel import FIELD_CHANNEL, transmit
from wayside_tools.maps.corridor import MIN_PIECE_M, Piece, cut_site
from wayside_tools.replay.reports import Backlog
from wayside_tools.replay.site_group import SiteGroup
from wayside_training.text_tables import format_table
from wayside_training.vehicles.evaluation import channel_seed
from wayside_training.vehicles.figures import summarise
from wayside_training.vehicles.runs import Run, find_runs, recorded_s
from wayside_training.vehicles.scoring import Opening, Outcome, score

SPACING_M = (700.0, 1000.0)
NEAR_BORDER_M = 100.0
ONE_NODE, CORRIDOR, ALONE = "one node", "corridor", "each site alone"


def draw_masts(site: Site, rng: np.random.Generator) -> Floats:
    """Evenly along the longest road from a random start, so the sites at its ends are shorter."""
    line = max(map(Centerline, site.roads), key=lambda line: line.length_m)
    spacing_m = rng.uniform(*SPACING_M)
    at_m = np.arange(rng.uniform(0, spacing_m / 2), line.length_m, spacing_m).tolist()
    # The last site gets half of this, and must not be too short to be one.
    if line.length_m - at_m[-1] > max(spacing_m / 2, 2.2 * MIN_PIECE_M):
        at_m.append(line.length_m)
    return np.array([line.locate(one) for one in at_m])


def measure(
    bundle: Bundle, penetration: float, layouts: Sequence[str], run: Run
) -> tuple[dict[str, Outcome], list[bool], float]:
    """Outcomes by layout, which incidents are near a border, and the most bytes a second sent."""
    seed = channel_seed(run, 0)
    heard = transmit(
        run.read_reports(), run.site, replace(FIELD_CHANNEL, penetration=penetration), seed
    ).reports
    cut = cut_site(run.site, draw_masts(run.site, np.random.default_rng(seed)))
    whole = [(run.site, [Piece(road, 0.0, Centerline(road).length_m) for road in run.site.roads])]
    seconds = recorded_s(heard)
    km_days = sum(piece.end_m for piece in whole[0][1]) / 1000 * seconds / 86400
    outcomes, sent_bytes = {}, [0]
    for layout in layouts:
        parts = whole if layout == ONE_NODE else cut
        sites = [site if layout == CORRIDOR else replace(site, neighbours=()) for site, _ in parts]
        pieces = {
            (site.name, road.id): piece
            for site, own in parts
            for road, piece in zip(site.roads, own, strict=True)
        }
        group = SiteGroup(sites, bundle)
        listener: Pipeline | SiteGroup = group if len(sites) > 1 else group.pipelines[0]
        openings: dict[str, Opening] = {}
        for alert in Backlog([heard]).play(listener):
            piece = pieces[alert.id.rpartition("-")[0], alert.road]
            first = Opening(alert.time, piece.road.id, piece.start_m + alert.position_m, alert.kind)
            openings[alert.id] = replace(openings.get(alert.id, first), kind=alert.kind)
        outcomes[layout] = score(list(openings.values()), run.events, km_days)
        corridors = (one.corridor for one in group.pipelines if one.corridor is not None)
        sent_bytes += [one.sent_bytes for corridor in corridors for one in corridor.neighbours.values()]
    borders = [(piece.road.id, piece.start_m) for _, own in cut for piece in own if piece.start_m > 0]
    near = [
        any(road == event.road and abs(at_m - event.position_m) <= NEAR_BORDER_M for road, at_m in borders)
        for event in run.events
    ]
    return outcomes, near, max(sent_bytes) / max(seconds, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="simulated runs, or folders of them")
    parser.add_argument("--model", default="default")
    parser.add_argument("--penetration", type=float, default=0.1)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth run")
    parser.add_argument("--alone", action="store_true", help="also run the sites without neighbours")
    parser.add_argument(
        "--differences", action="store_true", help="list the runs on which the layouts differ"
    )
    add_worker_arguments(parser)
    args = parser.parse_args()
    runs, layouts = find_runs(args.folders)[:: args.every], [ONE_NODE, CORRIDOR, *[ALONE] * args.alone]
    work = partial(measure, load_bundle(args.model), args.penetration, layouts)
    results = list(run_jobs(work, runs, "corridors", args.workers))
    near = [
        event
        for run, (_, flags, _) in zip(runs, results, strict=True)
        for event, flag in zip(run.events, flags, strict=True)
        if flag
    ]
    rows = []
    for layout in layouts:
        outcomes = [by_layout[layout] for by_layout, _, _ in results]
        figures = summarise(outcomes)
        found_near = sum(event in near for outcome in outcomes for event, _ in outcome.detected)
        values = (figures.dr, figures.median_time_to_detect_s, figures.duplicates_per_incident)
        dr, median_s, duplicates = (np.nan if value is None else value for value in values)
        counts = [
            f"{found_near} of {len(near)}",
            f"{median_s:.0f}",
            f"{duplicates:.3f}",
            str(figures.false_alerts),
        ]
        rows.append([layout, f"{dr:.3f}", *counts])
    print(
        f"{len(runs)} runs, {figures.incidents} incidents, {figures.km_days:.1f} km-days, "
        f"{args.penetration:.0%} reporting. "
        f"At most {max(one[2] for one in results):.0f} bytes a second to a neighbour."
    )
    print(format_table(["Layout", "DR", "Near a border", "Median s", "Duplicates", "False alerts"], rows))
    for run, (by_layout, _, _) in zip(runs, results, strict=True):
        tallies = {
            name: (len(one.missed), len(one.duplicates), len(one.false)) for name, one in by_layout.items()
        }
        if args.differences and tallies[ONE_NODE] != tallies[CORRIDOR]:
            print(f"{run.folder.name}: missed, duplicate and false: {tallies}")


if __name__ == "__main__":
    main()
