"""The page of `wayside evaluate --report`."""

from collections.abc import Sequence
from functools import partial
from itertools import cycle
from typing import Any

from matplotlib.figure import Figure

from wayside_jobs import Workers, run_jobs
from wayside_sim.radio.channel import Channel
from wayside_training.reports.page import Block, Page, Picture, Section, Table, left_out_note
from wayside_training.reports.plotting import PALETTE, add_legend, render
from wayside_training.reports.selection import take_in_turn
from wayside_training.reports.time_space import Mistake, plot_mistakes
from wayside_training.vehicles.evaluation import MODEL, RunResult
from wayside_training.vehicles.report import HEADER, table_rows
from wayside_training.vehicles.scoring import DOWNSTREAM_M, DUPLICATES_UNTIL_S, UPSTREAM_M

_DEFINITIONS = (
    f"An incident is detected by the first alert opened while it lasts, from {UPSTREAM_M:,.0f} m before it "
    f"to {DOWNSTREAM_M:.0f} m after. Further alerts there, until {DUPLICATES_UNTIL_S:.0f} s after its end, "
    "are duplicates, and every other alert is false. DR is detected / incidents. FAR is a share of alarms: "
    "false / (false + detected). The median and mean are of the time to detect, and duplicates are per "
    "incident. Brackets hold 95% intervals."
)
_BASELINES = (
    "The other detectors are baselines. Paper is the shipped model of the paper's method. Variance vote "
    "watches for changes in the variances of speeds and headways. Queue rule raises an alert where most "
    "reports are under 30 mph."
)


def vehicle_page(model: str, report: dict[str, Any], results: Sequence[RunResult], mistakes: Section) -> Page:
    simulated = sum(result.run.drivers is not None for result in results)
    facts = {
        "Runs": f"{report['runs']:,}",
        "Incidents": f"{report['incidents']:,}",
        "Hours": f"{report['hours']:,.1f}",
        "Hours in runs without an incident": f"{report['incident_free_hours']:,.1f}",
    }
    tables: list[Block] = [_DEFINITIONS, Table(HEADER, table_rows(report))]
    if any(row["detector"] != MODEL for row in report["results"]):
        tables.insert(1, _BASELINES)
    tables += [
        Table(HEADER, table_rows(report, drivers), summary=f"{drivers} drivers alone")
        for drivers in report["results"][0]["by_drivers"]
    ]
    curves = Picture(
        "Bars are the model's 95% intervals.", render(partial(_draw_curves, report["results"]), 3.8)
    )
    sections = [Section("DR and FAR against penetration", [curves]), Section("Figures", tables)]
    if causes := _cause_table(report):
        sections.append(Section("The model's detections by cause", [causes]))
    subtitle = f"Model: {model}." + (f" Simulated runs: {simulated} of {len(results)}." if simulated else "")
    return Page("Incident detection from vehicle messages", subtitle, facts, [*sections, mistakes])


def mistakes_section(
    results: Sequence[RunResult], channels: Sequence[Channel], seed: int, max_plots: int, workers: Workers
) -> Section:
    misses, false = [], []
    # A mistake with many vehicles reporting says more about the model than one with few.
    for index, channel in sorted(enumerate(channels), key=lambda pair: -pair[1].penetration):
        for result in results:
            outcome = result.outcomes[MODEL][index]
            misses += [Mistake(result.run, channel, outcome, event) for event in outcome.missed]
            false += [Mistake(result.run, channel, outcome, opening) for opening in outcome.false]
    chosen = take_in_turn([misses, false], max_plots)
    by_run = [of_run for result in results if (of_run := [m for m in chosen if m.run is result.run])]
    pictures = [
        p for found in run_jobs(partial(plot_mistakes, seed), by_run, "plotting", workers) for p in found
    ]
    note = left_out_note(len(chosen), len(misses) + len(false))
    return Section("The model's misses and false alerts", [note, *pictures])


def _cause_table(report: dict[str, Any]) -> Table | None:
    rows = [row for row in report["results"] if row["detector"] == MODEL]
    cells = [
        (cause, *("{detected} of {incidents}".format(**row["by_cause"][cause]) for row in rows))
        for cause in rows[0]["by_cause"]
    ]
    header = ("Cause", *(f"{row['penetration'] * 100:g}% reporting" for row in rows))
    return Table(header, cells) if cells else None


def _draw_curves(rows: Sequence[dict[str, Any]], figure: Figure) -> None:
    rows = sorted(rows, key=lambda row: row["penetration"])
    percents = sorted({row["penetration"] * 100 for row in rows})
    titles = {"dr": "Detection rate", "far": "False alarm rate, as a share of alarms"}
    for axes, (name, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        detectors = dict.fromkeys(row["detector"] for row in rows)
        for detector, colour, marker in zip(detectors, cycle(PALETTE), cycle("os^D")):
            known = [row for row in rows if row["detector"] == detector and row[name] is not None]
            x, y = [row["penetration"] * 100 for row in known], [row[name] for row in known]
            width = 2.5 if detector == MODEL else 1.2
            axes.plot(x, y, marker=marker, color=colour, linewidth=width, zorder=2 + width, label=detector)
            if detector == MODEL and known:
                low, high = zip(*(row[f"{name}_interval"] for row in known), strict=True)
                axes.vlines(x, low, high, color=colour, alpha=0.25, linewidth=6)
        # Logarithmic, but with room for 0%.
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.set_xticks(percents, [f"{percent:g}%" for percent in percents])
        axes.set(title=title, xlabel="Vehicles that report", ylim=(-0.04, 1.04))
        axes.set_xlim(percents[0] * 0.85 - 0.1, percents[-1] * 1.15 + 0.1)
        axes.grid()
    add_legend(figure)
