"""One incident as several detectors see it, and the message that sums them up."""

import math
from dataclasses import dataclass, replace

from wayside_edge.alerts.alert import MICRO, Alert
from wayside_edge.alerts.places import Places
from wayside_edge.alerts.sightings import MAX_CONFIDENCE, Sighting

# A blockage that has made no queue in this time is not going to.
TRANSIENT_AFTER_S = 900.0


@dataclass(eq=False)
class Case:
    # The last message.
    alert: Alert
    sightings: list[Sighting]
    # The vehicle detector's own last word, while it holds the alert too.
    micro: Alert | None = None
    # Whether vehicles have located the cause, which no link does better.
    pinpointed: bool = False
    queue_seen: bool = False

    def head(self, places: Places) -> Sighting:
        """The queue's most downstream link. Without a queue, the one that alerted first."""
        queued = [sighting for sighting in self.sightings if sighting.queued]
        return max(queued, key=lambda one: places.position_m(one.link), default=self.sightings[0])

    def summary(self, time_s: float, places: Places) -> Alert:
        """An update, whether or not it has news. At least one detector must hold the case."""
        last, voices = self.alert, [one.confidence for one in self.sightings]
        if self.micro is not None:
            alert, voices = self.micro, [*voices, self.micro.confidence]
        else:
            head = self.head(places)
            alert = replace(last, evidence=head.evidence, cause=None, queue_tail_m=None, queue_length_m=0)
            if not self.pinpointed:
                road, position_m, lat, lon = places.locate(head.link)
                alert = replace(alert, road=road, position_m=position_m, lat=lat, lon=lon)
        together = min(1 - math.prod(1 - confidence for confidence in voices), MAX_CONFIDENCE)
        methods = {one.method for one in self.sightings} | (set() if self.micro is None else {MICRO})
        return replace(
            alert,
            id=last.id,
            state="update",
            # Links and vehicles are judged at different delays.
            time=max(time_s, last.time),
            kind=self._kind(time_s),
            confidence=round(max(together, *voices), 2),
            detector=last.detector,
            since=last.since,
            detectors=sorted(methods),
            link=self.head(places).link if self.sightings else None,
            links=sorted({one.link for one in self.sightings}),
        )

    def ending(self, time_s: float, evidence: str, confidence: float) -> Alert:
        kind = self._kind(math.inf)
        time_s, confidence = max(time_s, self.alert.time), round(confidence, 2)
        return replace(
            self.alert, state="end", time=time_s, kind=kind, confidence=confidence, evidence=evidence
        )

    def _kind(self, time_s: float) -> str:
        age_s = time_s - self.alert.since
        kind = self.alert.kind
        if kind == "precursor" or age_s <= 0:
            return kind
        if self.micro is not None:
            return kind if self.micro.kind == "unclassified" else self.micro.kind
        # Links do not overrule what vehicles have decided.
        if self.pinpointed and kind != "unclassified":
            return kind
        if self.queue_seen:
            return "precursor"
        return "transient" if age_s >= TRANSIENT_AFTER_S else kind


def open_case(alert_id: str, time_s: float, sighting: Sighting, places: Places) -> Case:
    road, position_m, lat, lon = places.locate(sighting.link)
    alert = Alert(
        id=alert_id,
        state="new",
        time=time_s,
        road=road,
        position_m=position_m,
        lat=lat,
        lon=lon,
        kind="unclassified",
        confidence=sighting.confidence,
        detector=sighting.method,
        since=time_s,
        cause=None,
        queue_tail_m=None,
        queue_length_m=0,
        evidence=sighting.evidence,
    )
    return Case(alert, [sighting])
