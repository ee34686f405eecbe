"""Reruns the experiments of Thajchayapong et al. (2013), Tables I to V, on our traffic.

    python benchmarks/paper_tables.py work/test

The paper's own data is not public, so its figures cannot be reproduced, only its experiments.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from wayside_edge.commands.arguments import integer_from
from wayside_edge.detectors.vehicles.finder import IncidentFinder
from wayside_edge.models.bundle import load_bundle
from wayside_sim.radio.channel import FIELD_CHANNEL, Channel
from wayside_training.text_tables import format_table
from wayside_training.vehicles.baselines import VOTE_DECISION, variance_vote
from wayside_training.vehicles.evaluation import MODEL, Baselines, RunResult, evaluate
from wayside_training.vehicles.figures import summarise
from wayside_training.vehicles.runs import Run, find_runs

PENETRATIONS = (1.0, 0.5, 0.3, 0.1)
PAYLOADS = {"unlimited": None, "0.5R": 0.5, "0.3R": 0.3}
PERSISTENCES = (1, 2, 3)
MEAN_DELAYS_S = (202.9, 302.9)
MODELS = {"default": MODEL, "paper": "paper"}


@dataclass(frozen=True)
class Experiment:
    channels: Sequence[Channel]
    results: Sequence[RunResult]

    def detection(self, detector: str, channel: Channel, timed: bool = True) -> str:
        figures = summarise([r.outcomes[detector][self.channels.index(channel)] for r in self.results])
        values = [(figures.dr, 2), (figures.far, 2), (figures.mean_time_to_detect_s, 0)][: 2 + timed]
        return " / ".join("-" if value is None else f"{value:.{digits}f}" for value, digits in values)

    def classification(self, detector: str, channel: Channel) -> list[str]:
        pairs = [p for r in self.results for p in r.outcomes[detector][self.channels.index(channel)].detected]
        verdicts = [
            [alert.kind == kind for event, alert in pairs if event.kind == kind]
            for kind in ("transient", "precursor")
        ]
        return [f"{sum(right)} of {len(right)}" for right in verdicts]


def channel(penetration: float = 1.0, payload: str = "unlimited") -> Channel:
    return replace(FIELD_CHANNEL, penetration=penetration, payload_share=PAYLOADS[payload])


def conduct(
    runs: Sequence[Run], channels: Sequence[Channel], workers: int | None, others: Baselines | None = None
) -> Experiment:
    baselines: Baselines = {
        "paper": partial(IncidentFinder.from_bundle, load_bundle("paper")),
        **(others or {}),
    }
    return Experiment(channels, evaluate(runs, load_bundle(), baselines, channels, 0, workers))


def show(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print(f"{title}\n\n{format_table(header, rows)}\n", flush=True)


def persistence_tables(runs: Sequence[Run], workers: int | None) -> None:
    paper, others = load_bundle("paper"), {}
    for samples in PERSISTENCES:
        bundle = replace(paper, decision=replace(paper.decision, persistence=samples))
        others[f"paper, PT = {samples}"] = partial(IncidentFinder.from_bundle, bundle)
        others[f"variance vote, PT = {samples}"] = partial(
            variance_vote, decision=replace(VOTE_DECISION, persistence=samples)
        )
    found, names = (
        conduct(runs, [channel()], workers, others),
        {"default": MODEL} | {name: name for name in sorted(others)},
    )
    show(
        "Tables I and IV: all vehicles report",
        ["Detector", "DR / FAR / mean s", "Transients right", "Precursors right"],
        [
            [name, found.detection(key, channel()), *found.classification(key, channel())]
            for name, key in names.items()
        ],
    )


def aggregation_tables(runs: Sequence[Run], workers: int | None) -> None:
    found = conduct(
        runs, [channel(share, payload) for share in PENETRATIONS for payload in PAYLOADS], workers
    )
    show(
        "Table II: DR / FAR by penetration and payload",
        ["Reporting", *(f"{name}, {payload}" for name in MODELS for payload in PAYLOADS)],
        [
            [
                f"{share:.0%}",
                *(
                    found.detection(key, channel(share, p), timed=False)
                    for key in MODELS.values()
                    for p in PAYLOADS
                ),
            ]
            for share in PENETRATIONS
        ],
    )
    show(
        "Table V: kinds right under aggregation",
        ["Reporting", *(f"{name}, {kind}" for name in MODELS for kind in ("transients", "precursors"))],
        [
            [
                f"{share:.0%}, {p}",
                *(cell for key in MODELS.values() for cell in found.classification(key, channel(share, p))),
            ]
            for share in (1.0, 0.5)
            for p in PAYLOADS
        ],
    )


def delay_table(runs: Sequence[Run], workers: int | None) -> None:
    channels = {"none": channel(0.5, "0.5R")}
    for law in ("exponential", "pareto"):
        channels |= {
            f"{law}, {s} s": replace(channels["none"], mean_delay_s=s, delay_law=law) for s in MEAN_DELAYS_S
        }
    found = conduct(runs, list(channels.values()), workers)
    show(
        "Table III: DR / FAR / mean s by delay, at 50% reporting, 0.5R and L = 300 s",
        ["Delay", *MODELS],
        [
            [name, *(found.detection(key, delayed) for key in MODELS.values())]
            for name, delayed in channels.items()
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--workers", type=integer_from(1))
    args = parser.parse_args()
    runs = find_runs(args.folders)
    print(f"{len(runs)} runs, {sum(len(run.events) for run in runs)} incidents\n")
    for tables in (persistence_tables, aggregation_tables, delay_table):
        tables(runs, args.workers)


if __name__ == "__main__":
    main()
