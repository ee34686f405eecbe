"""The link detectors' part of the pipeline: records in, merged alerts out."""

from collections.abc import Callable, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.desk import AlertDesk
from wayside_edge.alerts.merger import Merger
from wayside_edge.alerts.places import Places
from wayside_edge.detectors.links.live.derived import Deriver
from wayside_edge.detectors.links.live.gathering import Closing, Outcome
from wayside_edge.detectors.links.live.model import LiveModel
from wayside_edge.detectors.links.live.records import LinkRecord
from wayside_edge.models.link_bundle import LinkBundle
from wayside_edge.traffic.monitor import MAX_CLOCK_SLIP_S, Tick
from wayside_edge.traffic.segments import Segments


class LinkWatch:
    def __init__(self, segments: Segments, desk: AlertDesk) -> None:
        self.places = Places(segments)
        self.merger = Merger(desk, self.places)
        self.models: dict[str, LiveModel] = {}
        # The source of the records keeps this up to date.
        self.closing = Closing()
        self._segments = segments
        self._deriver: Deriver | None = None
        self._on_derived: Callable[[Sequence[LinkRecord]], object] = lambda _: None
        self._models_changed = False

    def set_model(self, bundle: LinkBundle) -> None:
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

    def follow(self, tick: Tick, micro_alerts: Sequence[Alert]) -> list[Alert]:
        """All that there is to send at this tick, given the vehicle detector's messages."""
        if self._deriver is not None:
            self.rewind(tick.end_s)
            if records := self._deriver.update(tick):
                self._on_derived(records)
            for record in records:
                self.add(record)
        return [self.merger.hear_micro(alert) for alert in micro_alerts] + self.advance(tick.end_s)

    def advance(self, until_s: float) -> list[Alert]:
        """Judges the intervals that are due and end by then."""
        alerts = []
        closing = self.closing if self._deriver is None else Closing(horizon_s=until_s)
        if self._models_changed:
            watched = {method: model.bundle.fitted.links for method, model in self.models.items()}
            alerts, self._models_changed = self.merger.release(closing.now_s or until_s, watched), False
        judgements = [one for model in self.models.values() for one in model.judge(until_s, closing)]
        for end_s, together in groupby(sorted(judgements, key=attrgetter("end_s")), attrgetter("end_s")):
            alerts += self.merger.hear_links(closing.now_s or end_s, list(together))
        return alerts

    def snapshot(self) -> dict[str, Any]:
        models = {name: model.snapshot(self.merger.held_links(name)) for name, model in self.models.items()}
        return {"cases": self.merger.snapshot(), "models": models}

    def prepare_restore(self, snapshot: dict[str, Any] | None) -> Callable[[], None]:
        """Raises ValueError if it is damaged. Nothing changes until the result is called."""
        snapshot = snapshot or {"cases": [], "models": {}}
        try:
            steps = [self.merger.prepare_restore(snapshot["cases"])]
            steps += [
                self.models[method].prepare_restore(stored)
                for method, stored in snapshot["models"].items()
                if method in self.models
            ]
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"the saved state is damaged ({error!r})") from error

        def restore() -> None:
            for step in steps:
                step()
            self._models_changed = True

        return restore
