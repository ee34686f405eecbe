"""An evaluation's results as JSON-ready data and as a table."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from wayside_sim.radio.channel import Channel
from wayside_training.text_tables import format_cell, format_table
from wayside_training.vehicles.evaluation import RunResult
from wayside_training.vehicles.figures import summarise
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
        "incident_free_congested_hours": sum(result.congested_s for result in quiet) / 3600,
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
    return {
        "detector": detector,
        **asdict(channel),
        **asdict(summarise(outcomes)),
        "by_drivers": {
            model: asdict(summarise([o for o, name in zip(outcomes, drivers, strict=True) if name == model]))
            for model in sorted({name for name in drivers if name})
        },
        "begun_in_queue": {
            "incidents": sum(len(result.in_queue) for result in results),
            "detected": sum(
                event in result.in_queue
                for result, outcome in zip(results, outcomes, strict=True)
                for event, _ in outcome.detected
            ),
        },
        "by_cause": {cause: _of_cause(outcomes, cause) for cause in sorted(causes)},
    }


def _of_cause(outcomes: Sequence[Outcome], cause: str) -> dict[str, Any]:
    said = [
        opening.cause for outcome in outcomes for event, opening in outcome.detected if event.cause == cause
    ]
    missed = sum(event.cause == cause for outcome in outcomes for event in outcome.missed)
    called = {name: said.count(name) for name in sorted({name for name in said if name})}
    return {"incidents": len(said) + missed, "detected": len(said), "called": called}


def format_report(report: dict[str, Any], drivers: str | None = None) -> str:
    """A Markdown table, of all runs or of those with one car-following model."""
    return format_table(HEADER, table_rows(report, drivers))


def table_rows(report: dict[str, Any], drivers: str | None = None) -> list[tuple[str, ...]]:
    rows = []
    for row in report["results"]:
        figures = row["by_drivers"][drivers] if drivers else row
        pooling = f", {row['payload_share']:g}R" if row["payload_share"] else ""
        rows.append((row["detector"], f"{row['penetration'] * 100:g}%{pooling}", *format_figures(figures)))
    return rows


def format_figures(figures: dict[str, Any]) -> tuple[str, ...]:
    return (
        format_cell(figures["dr"], figures["dr_interval"], 2),
        format_cell(figures["far"], figures["far_interval"], 2),
        format_cell(figures["false_per_km_day"], figures["false_per_km_day_interval"], 1),
        format_cell(figures["median_time_to_detect_s"], figures["median_time_to_detect_interval_s"], 0),
        format_cell(figures["mean_time_to_detect_s"], None, 0),
        format_cell(figures["duplicates_per_incident"], None, 2),
        format_cell(figures["kind_accuracy"], figures["kind_accuracy_interval"], 2),
    )
