"""The link detectors' part of the pipeline: records in, findings out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np

from wayside_edge.detectors.interface import EndReason, Finding, OnLink
from wayside_edge.detectors.links.live.derived import Deriver
from wayside_edge.detectors.links.live.gathering import Closing, Outcome
from wayside_edge.detectors.links.live.model import LiveModel
from wayside_edge.detectors.links.live.places import Places
from wayside_edge.detectors.links.live.records import LinkRecord
from wayside_edge.detectors.links.live.sightings import END_WORDS, FIRST_CONFIDENCE, Judgement, Sighting
from wayside_edge.detectors.links.model import LinkModel
from wayside_edge.site import LinkPlace
from wayside_edge.traffic.monitor import MAX_CLOCK_SLIP_S, Tick
from wayside_edge.traffic.segments import Segments


class LinkWatch:
    def __init__(self, segments: Segments) -> None:
        self.places = Places(segments)
        self.models: dict[str, LiveModel] = {}
        # The source of the records keeps this up to date.
        self.closing = Closing()
        self._segments = segments
        self._deriver: Deriver | None = None
        self._on_derived: Callable[[Sequence[LinkRecord]], object] = lambda _: None
        self._models_changed = False
        # By method and link.
        self._sightings: dict[tuple[str, str], Sighting] = {}
        # Restored ones whose link the site no longer has in that place.
        self._moved: set[tuple[str, str]] = set()
        # By method, the links that its last verdicts found normal.
        self._calm: dict[str, list[str]] = {}

    def set_model(self, bundle: LinkModel) -> None:
        """Open alerts and the past carry over, and a new method starts with the past that the others have."""
        model = LiveModel(bundle, self._segments.site, self.places)
        for other in self.models.values():
            model.remember(other.window)
        if (old := self.models.get(bundle.method)) is not None:
            model.take_over(old)
        self.models[bundle.method], self._models_changed = model, True

    def derive(self, output: Callable[[Sequence[LinkRecord]], object]) -> None:
        """From now on the records come from the vehicle reports, and go to `output` as well."""
        self._deriver, self._on_derived = Deriver(self._segments, self.places), output

    def add(self, record: LinkRecord) -> Outcome | None:
        """None if no model wants it."""
        gatherers = (model.gatherer for model in self.models.values())
        return max((gatherer.add(record) for gatherer in gatherers if gatherer.wants(record)), default=None)

    def rewind(self, time_s: float) -> None:
        """After a step back of the clock, which would otherwise leave every record late."""
        for gatherer in (model.gatherer for model in self.models.values()):
            if (gatherer.closed_s or 0.0) > time_s + MAX_CLOCK_SLIP_S:
                gatherer.resume(time_s)

    def follow(self, tick: Tick) -> None:
        """Derives the records that end with this tick, if that is where they come from."""
        if self._deriver is not None:
            self.rewind(tick.end_s)
            if records := self._deriver.update(tick):
                self._on_derived(records)
            for record in records:
                self.add(record)

    def judge(self, until_s: float) -> Iterator[tuple[float, dict[str, list[Finding]]]]:
        """For each interval that is due and ends by then: the time, and the findings of each method."""
        closing = self.closing if self._deriver is None else Closing(horizon_s=until_s)
        if self._models_changed:
            self._models_changed = False
            if gone := self._unwatched():
                yield closing.now_s or until_s, self._findings({}, gone)
        judgements = [one for model in self.models.values() for one in model.judge(until_s, closing)]
        for end_s, together in groupby(sorted(judgements, key=attrgetter("end_s")), attrgetter("end_s")):
            by_method = {judgement.method: judgement for judgement in together}
            yield closing.now_s or end_s, self._findings(by_method, self._sight(by_method))

    def snapshot(self) -> dict[str, Any]:
        return {
            "sightings": [
                {"sighting": asdict(one), "place": None if key in self._moved else self._place_of(one)}
                for key, one in self._sightings.items()
            ],
            "models": {
                name: model.snapshot([link for method, link in self._sightings if method == name])
                for name, model in self.models.items()
            },
        }

    def prepare_restore(self, stored: dict[str, Any] | None) -> Callable[[], None]:
        """Raises if it is damaged. Nothing changes until the result is called."""
        stored = stored or {"sightings": [], "models": {}}
        placed = [(Sighting(**one["sighting"]), one["place"]) for one in stored["sightings"]]
        steps = [
            self.models[method].prepare_restore(model)
            for method, model in stored["models"].items()
            if method in self.models
        ]

        def restore() -> None:
            for step in steps:
                step()
            self._sightings = {(one.method, one.link): one for one, _ in placed}
            self._moved = {(one.method, one.link) for one, place in placed if place != self._place_of(one)}
            self._models_changed = True

        return restore

    def _place_of(self, sighting: Sighting) -> list[object]:
        return self.places.whereabouts(sighting.link)

    def _unwatched(self) -> dict[tuple[str, str], EndReason]:
        """After a change of models or a restart."""
        gone: dict[tuple[str, str], EndReason] = {
            (method, link): "detector_gone"
            for method, link in self._sightings
            if method not in self.models or link not in self.models[method].bundle.fitted.links
        }
        moved, self._moved = self._moved, set()
        return gone | dict.fromkeys(moved, "road_changed")

    def _sight(self, judgements: dict[str, Judgement]) -> dict[tuple[str, str], EndReason]:
        """Follows the sightings and adds the new ones. Returns those that end."""
        endings = {
            key: reason
            for key, one in self._sightings.items()
            if one.method in judgements and (reason := one.follow(judgements[one.method]))
        }
        for method, judgement in judgements.items():
            calm = np.flatnonzero(judgement.known & ~judgement.alert).tolist()
            self._calm[method] = [judgement.links[index] for index in calm]
            for index in np.flatnonzero(judgement.alert).tolist():
                if (method, link := judgement.links[index]) not in self._sightings:
                    queued = bool(judgement.queued[index])
                    self._sightings[method, link] = Sighting(method, link, judgement.explain(link), queued)
        return endings

    def _findings(
        self, judgements: dict[str, Judgement], endings: dict[tuple[str, str], EndReason]
    ) -> dict[str, list[Finding]]:
        """From downstream to upstream, as a queue grows, so that each link finds its neighbour filed."""
        methods = [*judgements, *(method for method, _ in endings)]
        findings: dict[str, list[Finding]] = {method: [] for method in methods}
        if not self._sightings:
            return findings
        calm_links = {link for links in self._calm.values() for link in links}
        calm_links -= {link for _, link in self._sightings}
        calm = [place for link, place in self.places.links.items() if link in calm_links]
        for one in sorted(self._sightings.values(), key=lambda one: -self.places.position_m(one.link)):
            if one.method in findings:
                reason = endings.get((one.method, one.link))
                findings[one.method].append(self._finding(one, judgements.get(one.method), reason, calm))
        for key in endings:
            del self._sightings[key]
        return findings

    def _finding(
        self, one: Sighting, judgement: Judgement | None, reason: EndReason | None, calm: list[LinkPlace]
    ) -> Finding:
        place = self.places.links.get(one.link) or LinkPlace(one.link, one.link, 0.0, 0.0)
        evidence: str | Callable[[], str] = one.evidence if reason is None else END_WORDS[reason]
        # A new sighting has just been explained.
        if judgement and not (one.quiet_s or one.unknown_s) and one.confidence != FIRST_CONFIDENCE:
            evidence = partial(one.explain, judgement)
        return Finding(
            detector=one.method,
            key=one.link,
            road=place.road,
            position_m=self.places.position_m(one.link),
            confidence=one.confidence,
            evidence=evidence,
            link=OnLink(one.link, place.start_m, place.end_m, *self.places.reach_m(place, calm), one.queued),
            end_reason=reason,
        )
