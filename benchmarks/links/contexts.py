"""Whether contexts spare `rcid` false alerts on game days and holidays, and at what cost in detection."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks.links import datasets

from wayside_edge.arrays import Bools
from wayside_edge.detectors.links.panel import DAY_S, FLOW, Panel, wall_clock_s
from wayside_edge.models.link_bundle import LinkBundle
from wayside_training.links.contexts import Context, Occurrence
from wayside_training.links.contexts.public_holidays import date_of, public_holidays
from wayside_training.links.events import LinkEvent, event_steps
from wayside_training.links.fitting import fit_links
from wayside_training.links.matching import Truth

FITTED_SHARE = 2 / 3
# A drop leaves this share of the flow. The last changes nothing: it is "detected" by false alerts alone.
DROP_FACTORS = {"Drops of 50% detected": 0.5, "Drops of 30% detected": 0.7, "By chance": 1.0}
# One starts by day, on every day, in each of several copies of the data.
DROP_STARTS_H = (6, 20)
DROP_COPIES = 10
# An hour, but never too few intervals for a persistence of three.
DROP_S, MIN_DROP_STEPS = 3600, 4
# A schedule gives a game's start, but not when it will end.
USUAL_GAME = timedelta(hours=3)


@dataclass(frozen=True)
class ContextFigures:
    """Each pair is for event days and holidays, and for other days."""

    false_alerts: list[int]
    far_of_intervals: list[float]
    # One for each of DROP_FACTORS.
    detection: list[list[float]]


def measure_all(folder: Path) -> str:
    return "\n\n".join(
        [
            "### dodgers",
            _dodgers(datasets.dodgers(folder)),
            "### metro-i94",
            _metro(datasets.metro_i94(folder).panel),
            "`raid` cannot run on either: it needs occupancy, speed or density, and they hold only counts.",
        ]
    )


def _dodgers(data: datasets.Dodgers) -> str:
    panel, region = data.panel, "US-CA"
    games = [[datetime.fromtimestamp(s, UTC) for s in (game.start_s, game.end_s)] for game in data.games]
    scheduled = Context("the game", [Occurrence(start, start + USUAL_GAME) for start, _ in games])
    ended = Context("the game", [Occurrence(start, end, reference=end) for start, end in games])
    game_days = wall_clock_s(np.array([game.start_s for game in data.games]), panel.zone) // DAY_S
    variants: dict[str, dict[str, Any]] = {
        "no contexts": {},
        "games and holidays": {"contexts": [scheduled], "holidays": region},
        "the same, timed by each game's real end (hindsight)": {"contexts": [ended], "holidays": region},
    }
    return compare(panel, [*game_days.astype(int), *_holidays(panel, region)], variants)


def _metro(panel: Panel) -> str:
    region = "US-MN"
    return compare(panel, _holidays(panel, region), {"no contexts": {}, "holidays": {"holidays": region}})


def _holidays(panel: Panel, region: str) -> list[int]:
    return list(public_holidays(region, panel.day[0], panel.day[-1] + 1))


def compare(panel: Panel, event_days: Sequence[int], variants: Mapping[str, dict[str, Any]]) -> str:
    """Fits each variant's options on the first days, and judges them on the rest. The first is the base."""
    split_day = int(panel.day[int(len(panel) * FITTED_SHARE)])
    split = int(np.searchsorted(panel.day, split_day))
    fitting, test = panel.steps(0, split), panel.steps(split)
    special = np.isin(test.day, event_days)
    days = [len(np.unique(test.day[steps & test.measured[:, 0]])) for steps in (special, ~special)]
    lines = [
        f"Fitted from {date_of(panel.day[0])}, tested from {date_of(split_day)} to {date_of(test.day[-1])}: "
        f"{days[0]} event days and holidays, and {days[1]} other days. Pairs are in that order.",
        "",
        f"| rcid | False alerts | Change | FAR, share of intervals | {' | '.join(DROP_FACTORS)} |",
        "|---" * (4 + len(DROP_FACTORS)) + "|",
    ]
    horizon_days = len(np.unique(test.day))
    outcomes = {
        name: _judge(fit_links("rcid", fitting, horizon_days=horizon_days, **options), test, special)
        for name, options in variants.items()
    }
    base = next(iter(outcomes.values()))
    for name, outcome in outcomes.items():
        changes = zip(outcome.false_alerts, base.false_alerts, strict=True)
        pairs = [
            map(str, outcome.false_alerts),
            () if outcome is base else (f"{new / old - 1:+.0%}" if old else "-" for new, old in changes),
            (f"{share:.2%}" for share in outcome.far_of_intervals),
            *((f"{share:.1%}" for share in shares) for shares in outcome.detection),
        ]
        lines.append(f"| {name} | {' | '.join(map(' / '.join, pairs))} |")
    return "\n".join(lines)


def _judge(bundle: LinkBundle, test: Panel, special: Bools) -> ContextFigures:
    """Neither data set marks incidents, so every alert on the data as it is counts as false."""
    found = Truth(test, []).match(bundle.detect(test))
    kinds = (special, ~special)
    return ContextFigures(
        false_alerts=[int(steps[found.false.first].sum()) for steps in kinds],
        far_of_intervals=[found.alert[steps].sum() / found.scored_free[steps].sum() for steps in kinds],
        detection=[_detection(bundle, test, special, factor) for factor in DROP_FACTORS.values()],
    )


def _detection(bundle: LinkBundle, test: Panel, special: Bools, factor: float) -> list[float]:
    detected, on_special = [], []
    for seed in range(DROP_COPIES):
        panel, drops = _with_drops(test, factor, np.random.default_rng(seed))
        found = Truth(panel, drops).match(bundle.detect(panel))
        detected += np.isfinite(found.delays_s).tolist()
        on_special += [special[case.steps.start] for case in found.cases]
    return [float(np.mean(detected, where=np.equal(on_special, kind))) for kind in (True, False)]


def _with_drops(panel: Panel, factor: float, rng: np.random.Generator) -> tuple[Panel, list[LinkEvent]]:
    flow, drops = panel.get(FLOW).copy(), []
    duration_s = max(DROP_S, MIN_DROP_STEPS * panel.interval_s)
    hour = panel.time_of_day_s / 3600
    by_day = np.flatnonzero((DROP_STARTS_H[0] <= hour) & (hour < DROP_STARTS_H[1]))
    for steps in np.split(by_day, np.flatnonzero(np.diff(panel.day[by_day])) + 1):
        start_s = panel.start_s + rng.choice(steps) * panel.interval_s
        drop = LinkEvent(start_s, start_s + duration_s, panel.links)
        if np.isfinite(flow[event_steps(panel, drop)]).all():
            flow[event_steps(panel, drop)] *= factor
            drops.append(drop)
    return replace(panel, values={FLOW: flow}), drops
