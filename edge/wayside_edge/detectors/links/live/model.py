"""One link model at work: its open intervals, its window of the past, and its verdicts."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from wayside_edge.arrays import Bools
from wayside_edge.detectors.links.detector import Verdicts
from wayside_edge.detectors.links.live.gathering import Closing, Gatherer, Rows
from wayside_edge.detectors.links.live.places import Places
from wayside_edge.detectors.links.live.sightings import Judgement
from wayside_edge.detectors.links.live.window import aggregate, on_grid, overlay
from wayside_edge.detectors.links.model import LinkModel
from wayside_edge.detectors.links.panel import DAY_S, FLOW, OCCUPANCY, SPEED, Panel
from wayside_edge.detectors.links.sensor_faults import mask_stuck, stuck_history_s
from wayside_edge.site import Site
from wayside_edge.traffic.conditions import CONGESTED_SPEED_SHARE
from wayside_edge.traffic.tallies import QUEUE_SPEED_MPS
from wayside_edge.wording import short_list

log = logging.getLogger(__name__)

# Five weeks of five minutes for 200 links. A larger model gets a shorter past than it asks for.
MAX_WINDOW_BYTES = 64 << 20
# A harness's intervals are judged together, up to this many.
BLOCK_STEPS = 512
# Saved with an open alert, so that a crash does not break the run of intervals that holds it open.
RECENT_STEPS = 32
# Where there is no speed. Loops in flowing traffic stay under about 20%.
QUEUE_OCCUPANCY_PCT = 25.0
# Time to fit and deploy another.
EXPIRY_NOTICE_S = 7 * DAY_S
# Health stays small.
MAX_FAULTS_LISTED = 100
_STORED_FLOAT = "<f8"


class LiveModel:
    def __init__(self, bundle: LinkModel, site: Site, places: Places) -> None:
        self.bundle, self.gatherer = bundle, Gatherer(bundle)
        # As the records gave it: stuck sensors are masked anew for each verdict.
        self.window: Panel | None = None
        links = bundle.fitted.links
        step_bytes = 8 * len(links) * len(self.gatherer.columns)
        wanted_steps = math.ceil(
            (bundle.detector.history_s + stuck_history_s(bundle.interval_s)) / bundle.interval_s
        )
        self._kept_steps = max(1, min(wanted_steps, MAX_WINDOW_BYTES // step_bytes))
        queue_kmh = {road.id: CONGESTED_SPEED_SHARE * road.speed_limit_kmh for road in site.roads}
        self._queue_kmh = np.array(
            [
                queue_kmh[at.road] if (at := places.links.get(link)) else QUEUE_SPEED_MPS * 3.6
                for link in links
            ]
        )
        self._unplaced = sum(link not in places.links for link in links)
        self._judged_links = self._failures = 0
        self._failure: str | None = None
        # By link: whether its last flow came from a sensor that has failed.
        self._faulty = np.zeros(len(links), dtype=bool)

    def remember(self, past: Panel | None) -> None:
        """Fills the gaps in the window, if `past` has the model's intervals."""
        if past is not None and on_grid(past, self.bundle.interval_s, self.gatherer.start_s(0)):
            values = {name: column for name, column in past.values.items() if name in self.gatherer.columns}
            if values:
                past = replace(past, values=values, zone=self.bundle.zone).select(self.bundle.fitted.links)
                self.window = overlay([past, self.window], self._kept_steps)

    def take_over(self, old: "LiveModel") -> None:
        if old.gatherer.closed_s is not None:
            self.gatherer.resume(old.gatherer.closed_s)
        for record in filter(self.gatherer.wants, old.gatherer.waiting()):
            self.gatherer.add(record)

    def judge(self, until_s: float, closing: Closing) -> Iterator[Judgement]:
        block: dict[int, Rows] = {}
        for step, rows in self.gatherer.close(until_s, closing):
            if block and step >= next(iter(block)) + BLOCK_STEPS:
                yield from self._judge_block(block)
                block = {}
            block[step] = rows
        if block:
            yield from self._judge_block(block)

    def problems(self, now_s: float | None) -> list[str]:
        name, expires_s = f"the {self.bundle.method} model", self.bundle.fitted.expires_s
        problems = [] if self._failure is None else [f"{name} fails, and gives no verdict: {self._failure}"]
        if faulty := self._faulty_links():
            problems.append(f"sensor fault: the flow is stuck on {short_list(faulty)}")
        if now_s is not None and expires_s is not None and now_s >= expires_s - EXPIRY_NOTICE_S:
            verb, day = "expired" if now_s >= expires_s else "expire", datetime.fromtimestamp(expires_s, UTC)
            problems.append(f"{name}'s forecasts {verb} on {day:%Y-%m-%d}: fit and deploy a new one")
        return problems

    def health(self) -> dict[str, object]:
        return {
            "version": self.bundle.version,
            "interval_s": self.bundle.interval_s,
            "links": len(self.bundle.fitted.links),
            "links_unplaced": self._unplaced,
            "links_judged": self._judged_links,
            "sensor_faults": self._faulty_links()[:MAX_FAULTS_LISTED],
            "last_interval": self.gatherer.closed_s,
            "history_s": 0 if self.window is None else len(self.window) * self.bundle.interval_s,
            "history_wanted_s": self.bundle.detector.history_s,
            "expires": self.bundle.fitted.expires_s,
            "failures": self._failures,
        }

    def snapshot(self, held_links: Sequence[str]) -> dict[str, Any]:
        recent = None
        if held_links and self.window is not None:
            panel = self.window.steps(max(0, len(self.window) - RECENT_STEPS)).select(held_links)
            values = {name: column.astype(_STORED_FLOAT).tobytes() for name, column in panel.values.items()}
            recent = [panel.start_s, panel.interval_s, list(panel.links), values]
        return {"closed_s": self.gatherer.closed_s, "recent": recent}

    def prepare_restore(self, stored: dict[str, Any]) -> Callable[[], None]:
        closed_s, recent = float(stored["closed_s"] or 0), None
        if stored["recent"] is not None:
            start_s, interval_s, links, packed = stored["recent"]
            values = {n: np.frombuffer(v, _STORED_FLOAT).reshape(-1, len(links)) for n, v in packed.items()}
            recent = Panel(float(start_s), float(interval_s), tuple(links), values)

        def restore() -> None:
            self.remember(recent)
            if closed_s > (self.gatherer.closed_s or 0):
                self.gatherer.resume(closed_s)

        return restore

    def _judge_block(self, block: dict[int, Rows]) -> Iterator[Judgement]:
        bundle, links = self.bundle, self.bundle.fitted.links
        filled = {step: rows for step, rows in block.items() if rows}
        found = self._detect(filled) if filled else None
        for step, rows in block.items():
            end_s, nothing = self.gatherer.start_s(step + 1), np.zeros(len(links), dtype=bool)
            judgement = Judgement(
                bundle.method, end_s, bundle.interval_s, links, nothing, nothing, nothing, str
            )
            if rows and found is not None:
                (panel, verdicts, queued), row = found, step - min(filled)
                judgement = replace(
                    judgement,
                    known=~np.isnan(verdicts.score[row]),
                    alert=verdicts.alert[row],
                    queued=queued[row],
                    explain=partial(self._explain, panel, len(panel) - len(queued) + row),
                )
            self._judged_links = int(judgement.known.sum())
            yield judgement

    def _detect(self, filled: dict[int, Rows]) -> tuple[Panel, Verdicts, Bools] | None:
        """The past with these steps, their verdicts, and where they show a queue."""
        bundle, past = self.bundle, self.window
        start_s = self.gatherer.start_s(min(filled))
        fresh = Panel(
            start_s, bundle.interval_s, bundle.fitted.links, aggregate(filled, self.gatherer), bundle.zone
        )
        # After a step back of the clock, the window holds a future.
        past = None if past is None else past.steps(0, past.step_at(start_s - bundle.interval_s / 2))
        panel = overlay([past, fresh], self._kept_steps + len(fresh))
        self.window = panel.steps(max(0, len(panel) - self._kept_steps))
        panel = mask_stuck(panel)
        try:
            verdicts = bundle.detect(panel, len(panel) - len(fresh))
        # The other detectors must go on, whatever this one sets off.
        except Exception as error:
            self._fail(error)
            return None
        self._failure, speed_kmh = None, fresh.get(SPEED)
        queued = np.where(
            np.isnan(speed_kmh), fresh.get(OCCUPANCY) >= QUEUE_OCCUPANCY_PCT, speed_kmh < self._queue_kmh
        )
        return panel, self._set_faults_apart(verdicts, fresh), queued

    def _set_faults_apart(self, verdicts: Verdicts, fresh: Panel) -> Verdicts:
        """A failed sensor is a matter for health, and no reason to warn drivers."""
        faulty = np.zeros_like(verdicts.alert) if verdicts.sensor_fault is None else verdicts.sensor_fault
        for measured, found in zip(np.isfinite(fresh.get(FLOW)), faulty, strict=True):
            self._faulty[measured] = found[measured]
        return Verdicts(np.where(faulty, np.nan, verdicts.score), verdicts.alert & ~faulty)

    def _faulty_links(self) -> list[str]:
        return [self.bundle.fitted.links[index] for index in np.flatnonzero(self._faulty).tolist()]

    def _explain(self, panel: Panel, step: int, link: str) -> str:
        try:
            return self.bundle.explain(panel, step, link)
        except Exception as error:
            self._fail(error)
            return "The detector finds this link unusual, and failed to say why."

    def _fail(self, error: Exception) -> None:
        self._failure = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        self._failures += 1
        if self._failures == 1:
            log.warning("the %s model has failed: %s", self.bundle.method, self._failure)
