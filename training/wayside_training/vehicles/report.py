"""An evaluation's results as JSON-ready data and as a table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from itertools import compress
from typing import Any

from wayside_edge.site.centerline import Centerline
from wayside_sim.radio.channel import Channel
from wayside_tools.files.events import Event
from wayside_training.text_tables import format_cell, format_table
from wayside_training.vehicles.evaluation import RunResult
from wayside_training.vehicles.figures import alert_quality, summarise
from wayside_training.vehicles.scoring import Outcome

HEADER = (
    "Detector",
    "Reporting",
    "DR",
    "FAR",
    "False/km-day",
    "Median s",
    "Mean s",
    "Duplicates",
    "Kind right",
)


def build_report(results: Sequence[RunResult], channels: Sequence[Channel]) -> dict[str, Any]:
    quiet = [result for result in results if not result.run.events]
    return {
        "runs": len(results),
        "incidents": sum(len(result.run.events) for result in results),
        "hours": sum(result.recorded_s for result in results) / 3600,
        "incident_free_hours": sum(result.recorded_s for result in quiet) / 3600,
        "incident_free_congested_hours": sum(result.queues.congested_s for result in quiet) / 3600,
        "incident_free_km_days": sum(_length_km(result) * result.recorded_s for result in quiet) / 86400,
        "incident_free_congested_km_days": sum(result.queues.congested_km_days for result in quiet),
        "results": [
            _row(results, detector, index, channel)
            for detector in results[0].outcomes
            for index, channel in enumerate(channels)
        ],
    }


def _row(results: Sequence[RunResult], detector: str, index: int, channel: Channel) -> dict[str, Any]:
    outcomes = [result.outcomes[detector][index] for result in results]
    drivers = [result.run.drivers for result in results]
    causes = {event.cause for result in results for event in result.run.events if event.cause}
    pairs = list(zip(results, outcomes, strict=True))
    fair = [o.of(partial(_is_findable, result, o)) for result, o in pairs]
    return {
        "detector": detector,
        **{name: value for name, value in asdict(channel).items() if name != "masts"},
        **asdict(summarise(outcomes)),
        "findable": asdict(summarise(fair)),
        "incident_free": asdict(summarise([outcome for result, outcome in pairs if not result.run.events])),
        "out_of_hearing": _found([outcome.of(outcome.unheard.__contains__) for outcome in outcomes]),
        "blocked_lanes_with_queue": _found([outcome.of(_is_blocked_with_queue) for outcome in fair]),
        "findable_by_cause": {cause: _of_cause(fair, cause) for cause in sorted(causes)},
        "false_by_detector": dict(Counter(one.detector for outcome in outcomes for one in outcome.false)),
        **alert_quality(outcomes),
        "by_drivers": {
            model: _of_drivers(outcomes, fair, [name == model for name in drivers])
            for model in sorted({name for name in drivers if name})
        },
        "begun_in_queue": {
            "incidents": sum(len(result.queues.in_queue) for result in results),
            "detected": sum(
                event in result.queues.in_queue
                for result, outcome in zip(results, outcomes, strict=True)
                for event, _ in outcome.detected
            ),
        },
        "by_cause": {cause: _of_cause(outcomes, cause) for cause in sorted(causes)},
    }


def _length_km(result: RunResult) -> float:
    return sum(Centerline(road).length_m for road in result.run.site.roads) / 1000


def _is_findable(result: RunResult, outcome: Outcome, event: Event) -> bool:
    return event not in outcome.unheard and event not in result.queues.in_queue


def _is_blocked_with_queue(event: Event) -> bool:
    return event.cause == "blocked_lane" and event.kind == "precursor"


def _found(outcomes: Sequence[Outcome]) -> dict[str, int]:
    detected = sum(len(outcome.detected) for outcome in outcomes)
    return {"incidents": detected + sum(len(outcome.missed) for outcome in outcomes), "detected": detected}


def _of_drivers(outcomes: Sequence[Outcome], fair: Sequence[Outcome], chosen: list[bool]) -> dict[str, Any]:
    every, findable = (asdict(summarise(list(compress(some, chosen)))) for some in (outcomes, fair))
    return every | {"findable": findable}


def _of_cause(outcomes: Sequence[Outcome], cause: str) -> dict[str, Any]:
    said = [
        opening.cause for outcome in outcomes for event, opening in outcome.detected if event.cause == cause
    ]
    missed = sum(event.cause == cause for outcome in outcomes for event in outcome.missed)
    called = {name: said.count(name) for name in sorted({name for name in said if name})}
    return {"incidents": len(said) + missed, "detected": len(said), "called": called}


def format_report(report: dict[str, Any], drivers: str | None = None, findable: bool = False) -> str:
    """A Markdown table, of all runs or of those with one car-following model."""
    return format_table(HEADER, table_rows(report, drivers, findable))


def table_rows(
    report: dict[str, Any], drivers: str | None = None, findable: bool = False
) -> list[tuple[str, ...]]:
    rows = []
    for row in report["results"]:
        figures = row["by_drivers"][drivers] if drivers else row
        channel = [f"{row['penetration'] * 100:g}%"]
        channel += [f"{row['payload_share']:g}R"] if row["payload_share"] else []
        channel += [f"every {row['report_every_s']:g} s"] if row["report_every_s"] else []
        channel += [row["hearing"]] if row["hearing"] != "whole" else []
        cells = format_figures(figures["findable"] if findable else figures)
        rows.append((row["detector"], ", ".join(channel), *cells))
    return rows


def format_figures(figures: dict[str, Any]) -> tuple[str, ...]:
    return (
        format_cell(figures["dr"], figures["dr_interval"], 2),
        format_cell(figures["far"], figures["far_interval"], 2),
        format_cell(figures["false_per_km_day"], figures["false_per_km_day_interval"], 2),
        format_cell(figures["median_time_to_detect_s"], figures["median_time_to_detect_interval_s"], 0),
        format_cell(figures["mean_time_to_detect_s"], None, 0),
        format_cell(figures["duplicates_per_incident"], None, 2),
        format_cell(figures["kind_accuracy"], figures["kind_accuracy_interval"], 2),
    )
